import { randomInt } from "node:crypto";
import { closeSync } from "node:fs";
import { hasCode } from "#core/lib/errors";
import { messagesIn, Netlink, openNetlinkSocket, readAttributes, readText } from "./netlink.ts";
import { MSG, type NftTable, tableFamilyOf } from "./nftables.ts";
import { Poller } from "./poller.ts";
import { attachFilter, receive, setReceiveBuffer } from "./sockets.ts";

const NFTABLES_GROUP = 1 << 6;
const RECEIVE_BUFFER_BYTES = 1 << 20;
const LONGEST_NOTIFICATION = 32_768;
const READS_PER_TURN = 16;
/** The top byte of our sockets' port IDs. The kernel gives others their process ID or a negative number. */
const OWN_PORT_PREFIX = 0x7d;
const PORT_PREFIX_OFFSET = 15;
/** `nft` cannot be given a port ID, so our scripts add and delete a chain of this name. */
const SIGNATURE_CHAIN = "loaded_by_davitd";

const [LOAD_BYTE, JUMP_IF_EQUAL, RETURN] = [0x30, 0x15, 0x06];

/** A socket whose changes no monitor reports. */
export const openUnmonitoredNetlink = (): Netlink =>
  new Netlink("netfilter", (OWN_PORT_PREFIX << 24) | randomInt(1 << 24));

/** Lines that keep the script that has them from being reported. */
export const scriptSignature = ({ family, name }: NftTable): string[] =>
  ["add", "delete"].map((verb) => `${verb} chain ${family} ${name} ${SIGNATURE_CHAIN}`);

/** Hears from the kernel when another program changes a table or anything in it, or the rules of other IP tables. */
export class NftablesMonitor {
  readonly #table: NftTable;
  readonly #fd = openNetlinkSocket("netfilter", { groups: NFTABLES_GROUP });
  readonly #poller = new Poller(this.#fd, "readable");
  #transaction = { touchesTable: false, isSigned: false };
  #othersChanged = false;
  #closed = false;

  /** Changes from now on are kept for `watch`. */
  constructor(table: NftTable) {
    this.#table = table;
    setReceiveBuffer(this.#fd, RECEIVE_BUFFER_BYTES);
    // Dropped in the kernel, our own changes neither wake the daemon nor overflow the buffer.
    attachFilter(this.#fd, [
      [LOAD_BYTE, 0, 0, PORT_PREFIX_OFFSET],
      [JUMP_IF_EQUAL, 0, 1, OWN_PORT_PREFIX],
      [RETURN, 0, 0, 0],
      [RETURN, 0, 0, 0xffff_ffff],
    ]);
  }

  /** Resolves once it is closed. */
  async watch(onChange: () => void, onOthersChange: () => void): Promise<void> {
    const inbox = Buffer.allocUnsafeSlow(LONGEST_NOTIFICATION);
    for (await this.#poller.wait(); !this.#closed; await this.#poller.wait()) {
      if (this.#readChanges(inbox)) onChange();
      if (this.#othersChanged) onOthersChange();
      this.#othersChanged = false;
    }
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#poller.close();
    closeSync(this.#fd);
  }

  #readChanges(inbox: Buffer): boolean {
    let changed = false;
    try {
      for (let reads = 0; reads < READS_PER_TURN; reads++) {
        const part = inbox.subarray(0, receive(this.#fd, inbox, inbox.length, 0));
        for (const { type, body } of messagesIn(part)) changed = this.#endsForeignChange(type & 255, body) || changed;
      }
    } catch (error) {
      if (hasCode(error, "EAGAIN")) return changed;
      if (!hasCode(error, "ENOBUFS")) throw error;
      // Notifications were lost, and any of them may have been about the table.
      this.#transaction = { touchesTable: false, isSigned: false };
      this.#othersChanged = true;
      return true;
    }
    return changed;
  }

  #endsForeignChange(kind: number, body: Buffer): boolean {
    const transaction = this.#transaction;
    if (kind === MSG.NEWGEN) {
      this.#transaction = { touchesTable: false, isSigned: false };
      return transaction.touchesTable && !transaction.isSigned;
    }
    const family = tableFamilyOf(body);
    if (!family) return false;
    // Every kind of object names its table in its first attribute.
    const attributes = readAttributes(body, 4);
    if (family !== this.#table.family || readText(attributes.get(1)) !== this.#table.name) {
      // Tables, chains and rules come first among the kinds. Members of sets may change all the time.
      this.#othersChanged ||= kind <= MSG.DELRULE;
      return false;
    }
    transaction.touchesTable = true;
    transaction.isSigned ||= kind === MSG.NEWCHAIN && readText(attributes.get(3)) === SIGNATURE_CHAIN;
    return false;
  }
}

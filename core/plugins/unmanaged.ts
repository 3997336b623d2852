import type { RequestOptions } from "node:https";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { Strings } from "#core/api/common";
import { decodeJson } from "#core/api/decode";
import { ignoreCodes, messageOf, notFound, systemError } from "#core/lib/errors";
import { readFile, stat } from "#core/lib/fs";
import type { ActivePlugin } from "./active-plugin.ts";
import { type CallOptions, PluginClient, reconnectTimeoutMs } from "./client.ts";
import type { PluginKind } from "./contract.ts";
import { discover } from "./discovery.ts";

const POLL_INTERVAL_MS = 100;

const Handshake = z.object({ Implements: Strings });
const Description = z.object({
  Addr: z.string(),
  TLSConfig: z.object({
    CAFile: z.string(),
    CertFile: z.string(),
    KeyFile: z.string(),
    InsecureSkipVerify: z.boolean(),
  }),
});

export interface LookupOptions extends CallOptions {
  /** Something stored or configured names the plugin, so one that is missing may just not have started yet. */
  expected?: boolean;
}

interface Activated {
  /** Changes when the plugin makes its socket anew, or someone edits its file. */
  stamp: string;
  plugin: ActivePlugin;
  kinds: string[];
}

/** The plugins that someone else runs, and that are found by their socket or by a file with their address. */
export class UnmanagedPlugins {
  readonly #fifoFolder: string;
  readonly #timeoutSeconds: () => number;
  readonly #activated = new Map<string, Activated>();

  constructor(fifoFolder: string, timeoutSeconds: () => number) {
    this.#fifoFolder = fifoFolder;
    this.#timeoutSeconds = timeoutSeconds;
  }

  /** Of those that have shaken hands and are still there. */
  names(kind: PluginKind): string[] {
    return [...this.#activated]
      .filter(([name, { kinds }]) => kinds.includes(kind) && discover(name))
      .map(([name]) => name);
  }

  async lookup(kind: PluginKind, name: string, options: LookupOptions): Promise<ActivePlugin> {
    const file = await this.#find(name, options);
    const { ino, ctimeMs } = (await stat(file).catch(ignoreCodes("ENOENT"))) ?? {};
    const stamp = `${file} ${ino} ${ctimeMs}`;
    let activated = this.#activated.get(name);
    if (activated?.stamp !== stamp) {
      const address = await addressIn(file).catch((error: unknown) => {
        throw systemError(`cannot read the address of plugin ${name} from ${file}: ${messageOf(error)}`);
      });
      const client = new PluginClient(name, address, this.#timeoutSeconds);
      const { Implements: kinds } = await client.call("Plugin.Activate", {}, Handshake, options);
      const folder = join(this.#fifoFolder, name);
      const plugin = {
        client,
        resolvePath: (path: string) => ({ root: "/", path }),
        fifos: { host: folder, plugin: folder },
      };
      activated = { stamp, kinds, plugin };
      this.#activated.set(name, activated);
    }
    if (!activated.kinds.includes(kind)) throw notFound(`plugin "${name}" does not implement ${kind}`);
    return activated.plugin;
  }

  async #find(name: string, { expected, failFast, signal }: LookupOptions): Promise<string> {
    // One that was here a moment ago is probably being restarted.
    const timeoutMs =
      (expected || this.#activated.has(name)) && !failFast ? reconnectTimeoutMs(this.#timeoutSeconds()) : 0;
    for (const giveUpAt = performance.now() + timeoutMs; ; await sleep(POLL_INTERVAL_MS, undefined, { signal })) {
      const file = discover(name);
      if (file) return file;
      if (performance.now() < giveUpAt) continue;
      if (!failFast) this.#activated.delete(name);
      throw notFound(`plugin ${JSON.stringify(name)} not found`);
    }
  }
}

async function addressIn(file: string): Promise<RequestOptions> {
  if (file.endsWith(".sock")) return { socketPath: file };
  const text = await readFile(file, "utf8");
  if (file.endsWith(".spec")) return parseAddress(text.trim());

  const { Addr, TLSConfig } = decodeJson(Description, text);
  const { CAFile, CertFile, KeyFile, InsecureSkipVerify } = TLSConfig;
  const [ca, cert, key] = await Promise.all(
    [CAFile, CertFile, KeyFile].map((path) => (path ? readFile(path) : undefined)),
  );
  const address = parseAddress(Addr.trim());
  const overTls = address.protocol === "https:" || (address.host && (ca || cert));
  return overTls ? { ...address, protocol: "https:", ca, cert, key, rejectUnauthorized: !InsecureSkipVerify } : address;
}

function parseAddress(text: string): RequestOptions {
  if (text.startsWith("unix:///")) return { socketPath: text.slice("unix://".length) };
  const url = URL.parse(text);
  if (!url?.hostname || !["tcp:", "http:", "https:"].includes(url.protocol)) {
    throw new Error(`${JSON.stringify(text.slice(0, 200))} is no unix://, tcp://, http:// or https:// address`);
  }
  const protocol = url.protocol === "https:" ? "https:" : "http:";
  return { protocol, host: url.hostname.replace(/^\[|\]$/g, ""), port: url.port || undefined };
}

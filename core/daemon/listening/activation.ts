import { existsSync, fstatSync, readFileSync, realpathSync } from "node:fs";
import type { Address } from "./addresses.ts";

const FIRST_DESCRIPTOR = 3;

/** A listening socket that systemd passed in. */
interface ActivatedSocket {
  fd: number;
  name: string;
}

/** The variables leave the environment, since they are not meant for our children. */
export function takeActivatedSockets(): ActivatedSocket[] {
  const { LISTEN_PID, LISTEN_FDS, LISTEN_FDNAMES } = process.env;
  for (const name of ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"]) delete process.env[name];
  const length = Number(LISTEN_PID) === process.pid ? Number(LISTEN_FDS) : 0;
  return Array.from({ length }, (_, index) => {
    const fd = FIRST_DESCRIPTOR + index;
    return { fd, name: LISTEN_FDNAMES?.split(":")[index] ?? `${fd}` };
  });
}

/** A `unix://` address matches too, so the unit needs no `-H fd://`, which would clash with `hosts` in daemon.json. */
export function isNamedBy({ fd, name }: ActivatedSocket, address: Address): boolean {
  if (address.kind === "fd") return ["", `${fd}`, name].includes(address.which);
  if (address.kind === "tcp" || !existsSync(address.path)) return false;
  const path = new RegExp(` ${fstatSync(fd).ino} (/.*)`).exec(readFileSync("/proc/net/unix", "utf8"))?.[1];
  return path !== undefined && existsSync(path) && realpathSync(path) === realpathSync(address.path);
}

import * as z from "zod";
import { ignoreCodes } from "#core/lib/errors";
import { readFile, rename, writeFile } from "#core/lib/fs";
import { readJson } from "#core/lib/json";
import { runTool } from "../run-tool.ts";

/** A zone of our own would need a reload, which discards the administrator's runtime settings. */
const ZONE = "trusted";
const SERVICE = "org.fedoraproject.FirewallD1";

const ActiveZones = z.object({
  data: z.tuple([z.record(z.string(), z.object({ interfaces: z.array(z.string()).default([]) }))]),
});

/** `firewall-cmd` would start Python for each call. A firewalld that has been stopped must stay so. */
const call = (method: string, ...args: string[]) =>
  runTool("busctl", [
    ...["--system", "--auto-start=no", "--json=short", "call", "--"],
    ...[SERVICE, "/org/fedoraproject/FirewallD1", `${SERVICE}.zone`, method],
    ...(args.length > 0 ? ["s".repeat(args.length), ...args] : []),
  ]);

/**
 * Binds the bridges that are in no zone, and unbinds those that we bound and that are no longer among them.
 * `recordFile` lists ours, so that a binding of the administrator's is never undone. Gives every bound interface.
 */
export async function updateFirewalld(bridges: readonly string[], recordFile: string): Promise<Set<string>> {
  const [zones] = (await readJson(ActiveZones, Buffer.from(await call("getActiveZones")))).data;
  const bound = new Set(Object.values(zones).flatMap(({ interfaces }) => interfaces));
  const recorded = (await readFile(recordFile, "utf8").catch(ignoreCodes("ENOENT")))?.split("\n") ?? [];
  const ours = recorded.filter((name) => zones[ZONE]?.interfaces.includes(name));
  const [kept, missing] = [ours.filter((name) => bridges.includes(name)), bridges.filter((name) => !bound.has(name))];
  if (missing.length === 0 && kept.length === ours.length) return bound;

  for (const name of ours) if (!kept.includes(name)) await call("removeInterface", ZONE, name);
  await writeFile(`${recordFile}.new`, [...kept, ...missing].join("\n"));
  await rename(`${recordFile}.new`, recordFile);
  for (const name of missing) await call("addInterface", ZONE, name);
  return bound;
}

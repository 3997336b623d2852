import type { AssignedNetwork } from "#core/cluster";
import { ignoreCodes } from "#core/lib/errors";
import { readFile } from "#core/lib/fs";
import type { StandbyHandler } from "#core/linux/standby";
import { serveDns } from "#core/networks/standby";

async function swarmNames(execRoot: string) {
  const text = await readFile(`${execRoot}/swarm/networks.json`, "utf8").catch(ignoreCodes("ENOENT"));
  return (JSON.parse(text ?? "[]") as AssignedNetwork[]).flatMap(({ id, names }) =>
    names.map(([name, addresses]) => ({
      networkId: id,
      names: [name],
      addresses,
      reverseName: name.startsWith("tasks.") ? undefined : name,
    })),
  );
}

/** DNS for the names of containers, and of the swarm as this node last heard of it. */
export async function dnsHandler(execRoot: string): Promise<StandbyHandler> {
  const names = await swarmNames(execRoot).catch((error: unknown) => {
    console.error(`cannot read the swarm's names: ${error}`);
    return [];
  });
  return (entries, stop) => serveDns(entries, stop, names);
}

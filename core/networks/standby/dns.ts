import { readFileSync } from "node:fs";
import { NetNamespace } from "#core/linux/net-namespace";
import type { HeldEntry } from "#core/linux/standby";
import type { ResolverConfig } from "../dns/contract.ts";
import { HostResolvers } from "../dns/host-resolvers.ts";
import { NameIndex, type NameRecord } from "../dns/name-index.ts";
import { Resolver } from "../dns/resolver.ts";
import type { HeldResolverDescription } from "../sandbox/sandbox-resolver.ts";
import type { SandboxState } from "../sandbox/state-files.ts";

const NO_NAMES: ResolverConfig = { networks: [], upstreams: [] };

function savedDnsOf(stateFile: string): SandboxState["dns"] {
  try {
    return (JSON.parse(readFileSync(stateFile, "utf8")) as SandboxState).dns;
  } catch (error) {
    console.error(`cannot read ${stateFile}: ${error}`);
    return undefined;
  }
}

/** Answers every sandbox's queries from the names that the daemon saved last, and from `otherNames`. */
export async function serveDns(
  entries: readonly HeldEntry[],
  stop: AbortSignal,
  otherNames: readonly NameRecord[],
): Promise<void> {
  const [names, host] = [new NameIndex(), new HostResolvers()];
  const resolvers = entries.map(({ descriptors, description }) => {
    const { stateFile, namespacePath } = description as HeldResolverDescription;
    const saved = savedDnsOf(stateFile);
    for (const record of saved?.records ?? []) names.add(record);
    let namespace: NetNamespace | undefined;
    return new Resolver(descriptors, {
      namespace: () => (namespace ??= NetNamespace.open(namespacePath)),
      config: () => saved ?? NO_NAMES,
      sources: [names],
      host,
      // A container could fill the report with these.
      onError: () => {},
    });
  });
  for (const record of otherNames) names.add(record);
  await new Promise((resolve) => {
    stop.addEventListener("abort", () => resolve(Promise.all(resolvers.map((each) => each.handOver()))));
  });
}

import { closeSync } from "node:fs";
import type { Logger } from "pino";
import type { DescriptorStore } from "#core/linux/standby";
import type { NameSource, ResolverConfig } from "../dns/contract.ts";
import { Resolver } from "../dns/resolver.ts";
import { openResolverSockets, type SocketsRequest } from "../dns/resolver-sockets.ts";
import type { NameResolution } from "./name-resolution.ts";
import type { SandboxStateFiles } from "./state-files.ts";

const KIND = "dns";

/** What the standby knows of a resolver. Later releases read it. */
export interface HeldResolverDescription {
  stateFile: string;
  namespacePath: string;
}

export interface SandboxResolverDeps {
  nameResolution: NameResolution;
  nameSources: readonly NameSource[];
  stateFiles: SandboxStateFiles;
  standby: DescriptorStore;
  /** Resolves once start-up has brought every name back. */
  namesRestored: Promise<void>;
  log: Logger;
}

export interface SandboxResolver {
  close(): void;
}

interface ResolverRequest extends SocketsRequest {
  config(): ResolverConfig;
}

/** Starts a sandbox's resolver, on sockets that outlive the daemon. */
export async function startSandboxResolver(
  request: ResolverRequest,
  { nameResolution, nameSources, stateFiles, standby, namesRestored, log }: SandboxResolverDeps,
): Promise<SandboxResolver> {
  const { sandboxId: key, namespace, config, takingOver } = request;
  const descriptors = standby.take(KIND, key)?.descriptors ?? (await openResolverSockets(request, log));
  const description: HeldResolverDescription = {
    stateFile: stateFiles.recordPath(key),
    namespacePath: stateFiles.namespacePath(key),
  };
  standby.hold({ kind: KIND, key, descriptors, description });

  let resolver: Resolver | undefined;
  let closed = false;
  const serve = () => {
    if (closed) return;
    resolver = new Resolver(descriptors, {
      namespace: () => namespace,
      config,
      sources: nameSources,
      host: nameResolution.host,
      onError: (error) => log.debug({ err: error }, "cannot answer a DNS query"),
    });
  };
  // Until then this daemon would deny names that it has yet to learn. The standby answers, or queries wait.
  if (takingOver) void namesRestored.then(serve);
  else serve();
  return {
    close() {
      if (closed) return;
      closed = true;
      standby.release(KIND, key);
      if (resolver) resolver.close();
      else for (const fd of descriptors) closeSync(fd);
    },
  };
}

import { X509Certificate } from "node:crypto";
import type { SwarmInitRequest, SwarmJoinRequest } from "#core/api/swarm";
import { sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, messageOf, systemError, unavailable } from "#core/lib/errors";
import { canonicalAddress, joinHostPort } from "#core/linux/ip-address";
import { createSwarmRecords } from "../commands/swarm.ts";
import type { LocalEngine } from "../config.ts";
import { requireEtcd } from "../etcd/member.ts";
import { addNode } from "../manager/node-requests.ts";
import { RpcClient } from "../rpc/client.ts";
import { NotAcceptedError } from "../rpc/envelope.ts";
import { issueCertificate, newCertificateAuthority } from "../security/certificate-authority.ts";
import { newKeyPair } from "../security/certificates.ts";
import { newKey } from "../security/sealing.ts";
import { caDigestIn, caDigestOf } from "../security/tokens.ts";
import { StateDraft } from "../state/draft.ts";
import { emptyState } from "../state/records.ts";
import { writeInitialRecords } from "../state/writer.ts";
import { chooseAddresses, SWARM_PORT, splitHostPort } from "./endpoints.ts";
import { NodeIdentity } from "./identity.ts";
import { LocalNode } from "./local-node.ts";
import { nodeInfoOf } from "./node-info.ts";

// The two ways into a swarm. Writing the node's identity is what makes either count, so a crash before it leaves none.

const ETCD_START_MS = 30_000;

/** The port of `--cluster-advertise` is the engine's, not the swarm's. */
const advertisedByDefault = ({ config: { defaultAdvertiseAddress, externalStore } }: LocalEngine) =>
  defaultAdvertiseAddress ??
  (externalStore && splitHostPort("--cluster-advertise", externalStore.advertise, SWARM_PORT).host);

/** Makes a new swarm. The node that it gives has its manager running, and is yet to be started. */
export async function initSwarm(engine: LocalEngine, request: SwarmInitRequest): Promise<LocalNode> {
  const { config } = engine;
  const addresses = chooseAddresses(request, advertisedByDefault(engine));
  const draft = new StateDraft(emptyState(), Date.now());
  const swarm = createSwarmRecords(draft, request, await newCertificateAuthority());
  if (!config.externalStore) requireEtcd();
  const { privateKey, publicKey } = newKeyPair();
  const node = addNode(draft, "manager", {
    publicKey,
    facts: nodeInfoOf(engine, addresses),
    availability: request.Availability,
  });
  const etcdName = node.etcdName ?? "";
  const managerState = {
    etcdName,
    dataKey: newKey().toString("base64"),
    raft: swarm.spec.Raft,
    external: !!config.externalStore,
  };
  const identity = new NodeIdentity(config.dataFolder, {
    nodeId: node.id,
    clusterId: swarm.id,
    tls: { ca: swarm.authority.certificate, cert: await issueCertificate(swarm, node, "manager"), key: privateKey },
    addresses,
    managers: [{ nodeId: node.id, address: addresses.advertise, publicKey, seat: etcdName }],
    managerState,
    unlockKey: swarm.unlockKey,
  });

  const localNode = new LocalNode(engine, identity);
  try {
    const manager = await localNode.openManager(managerState, { isNewSwarm: true });
    const deadline = Date.now() + (config.externalStore ? 5000 : ETCD_START_MS);
    for (let failure: unknown = true; failure; await sleepUnlessAborted(failure ? 20 : 0, localNode.stopping)) {
      failure = await writeInitialRecords(manager.storage, draft.changes).catch((error: unknown) => error);
      if (failure && Date.now() > deadline)
        throw systemError(`cannot write to the cluster store: ${manager.etcdFailure ?? messageOf(failure)}`);
    }
    await identity.update({});
    return localNode;
  } catch (error) {
    await localNode.stop();
    throw error;
  }
}

/** Asks a manager to add this node. */
export async function joinSwarm(
  engine: LocalEngine,
  request: SwarmJoinRequest,
): Promise<{ identity: NodeIdentity; asManager: boolean }> {
  if (request.RemoteAddrs.length === 0) throw invalid("at least 1 RemoteAddr is required to join");
  const token = request.JoinToken.trim();
  const caDigest = caDigestIn(token);
  const { address, ca, localAddress } = await findManager(request.RemoteAddrs.map(remoteAddressOf), caDigest);
  const addresses = chooseAddresses(request, advertisedByDefault(engine), localAddress);
  const { privateKey: key, publicKey } = newKeyPair();
  // The token is sent only now, to a server that has proved to be a manager under the pinned CA.
  const { nodeId, clusterId, certificate, managers, role } = await new RpcClient(address, { ca }).call(
    "join",
    { token, publicKey, facts: nodeInfoOf(engine, addresses), availability: request.Availability },
    { fresh: true, timeoutMs: 30_000 },
  );
  const identity = new NodeIdentity(engine.config.dataFolder, {
    nodeId,
    clusterId,
    tls: { ca, cert: certificate, key },
    addresses,
    managers,
  });
  await identity.update({});
  return { identity, asManager: role === "manager" };
}

function remoteAddressOf(text: string): string {
  const { host, port } = splitHostPort("remote address", text, SWARM_PORT);
  if (!canonicalAddress(host) && !/^[\w.-]+$/.test(host))
    throw invalid(`invalid remote address ${JSON.stringify(text)}`);
  return joinHostPort(host, port);
}

async function findManager(candidates: readonly string[], caDigest: string) {
  const failures: string[] = [];
  for (const address of candidates) {
    const client = new RpcClient(address, {});
    try {
      const ca = soleCertificateIn(await client.call("authority", {}, { fresh: true, timeoutMs: 5000 }));
      if (caDigestOf(ca) === caDigest) return { address, ca, localAddress: client.localAddress };
    } catch (error) {
      failures.push(error instanceof NotAcceptedError ? error.message : `${address} is no manager of a Davit swarm`);
      continue;
    }
    throw invalid(`remote CA does not match fingerprint: the token is not for the swarm at ${address}`);
  }
  throw unavailable(failures.join("; "));
}

/** The digest covers one certificate, and TLS would also trust any that an impostor put after it. */
const soleCertificateIn = (pem: string): string => new X509Certificate(pem).toString();

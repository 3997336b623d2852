import { X509Certificate } from "node:crypto";
import type { SwarmInitRequest, SwarmJoinRequest } from "#core/api/swarm";
import { sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, messageOf, systemError, unavailable } from "#core/lib/errors";
import { canonicalAddress, joinHostPort } from "#core/linux/ip-address";
import { foundSwarm } from "../commands/swarm.ts";
import type { Engine } from "../config.ts";
import { requireEtcd } from "../etcd/member.ts";
import { addNode } from "../manager/node-requests.ts";
import { RpcClient } from "../rpc/client.ts";
import { NotTaken } from "../rpc/envelope.ts";
import { issue, newAuthority } from "../security/certificate-authority.ts";
import { newKeyPair } from "../security/certificates.ts";
import { newKey } from "../security/sealing.ts";
import { pinIn, pinOf } from "../security/tokens.ts";
import { Draft } from "../state/draft.ts";
import { emptyState } from "../state/records.ts";
import { seed } from "../state/writer.ts";
import { chooseAddresses, SWARM_PORT, splitHostPort } from "./endpoints.ts";
import { Identity } from "./identity.ts";
import { Member } from "./local-node.ts";
import { factsOf } from "./node-info.ts";

// The two ways into a swarm. Writing the node's identity is what makes either count, so a crash before it leaves none.

const ETCD_START_MS = 30_000;

/** The port of `--cluster-advertise` is the engine's, not the swarm's. */
const advertisedByDefault = ({ config: { defaultAdvertiseAddress, externalStore } }: Engine) =>
  defaultAdvertiseAddress ??
  (externalStore && splitHostPort("--cluster-advertise", externalStore.advertise, SWARM_PORT).host);

/** Makes a new swarm. The member that it gives has its manager running, and is yet to be started. */
export async function found(engine: Engine, request: SwarmInitRequest): Promise<Member> {
  const { config } = engine;
  const addresses = chooseAddresses(request, advertisedByDefault(engine));
  const draft = new Draft(emptyState(), Date.now());
  const swarm = foundSwarm(draft, request, await newAuthority());
  if (!config.externalStore) requireEtcd();
  const { privateKey, publicKey } = newKeyPair();
  const node = addNode(draft, "manager", {
    publicKey,
    facts: factsOf(engine, addresses),
    availability: request.Availability,
  });
  const seat = node.seat ?? "";
  const office = {
    seat,
    dataKey: newKey().toString("base64"),
    raft: swarm.spec.Raft,
    external: !!config.externalStore,
  };
  const identity = new Identity(config.dataFolder, {
    nodeId: node.id,
    clusterId: swarm.id,
    tls: { ca: swarm.authority.certificate, cert: await issue(swarm, node, "manager"), key: privateKey },
    addresses,
    managers: [{ nodeId: node.id, address: addresses.advertise, publicKey, seat }],
    office,
    unlockKey: swarm.unlockKey,
  });

  const member = new Member(engine, identity);
  try {
    const manager = await member.openManager(office, { founding: true });
    const deadline = Date.now() + (config.externalStore ? 5000 : ETCD_START_MS);
    for (let failure: unknown = true; failure; await sleepUnlessAborted(failure ? 20 : 0, member.stopping)) {
      failure = await seed(manager.vault, draft.changes).catch((error: unknown) => error);
      if (failure && Date.now() > deadline)
        throw systemError(`cannot write to the cluster store: ${manager.etcdFailure ?? messageOf(failure)}`);
    }
    await identity.update({});
    return member;
  } catch (error) {
    await member.stop();
    throw error;
  }
}

/** Has a manager admit this node. */
export async function join(
  engine: Engine,
  request: SwarmJoinRequest,
): Promise<{ identity: Identity; asManager: boolean }> {
  if (request.RemoteAddrs.length === 0) throw invalid("at least 1 RemoteAddr is required to join");
  const token = request.JoinToken.trim();
  const pin = pinIn(token);
  const { address, ca, localAddress } = await findManager(request.RemoteAddrs.map(remoteAddressOf), pin);
  const addresses = chooseAddresses(request, advertisedByDefault(engine), localAddress);
  const { privateKey: key, publicKey } = newKeyPair();
  // The token is sent only now, to a server that has proved to be a manager under the pinned CA.
  const { nodeId, clusterId, certificate, managers, role } = await new RpcClient(address, { ca }).call(
    "join",
    { token, publicKey, facts: factsOf(engine, addresses), availability: request.Availability },
    { fresh: true, timeoutMs: 30_000 },
  );
  const identity = new Identity(engine.config.dataFolder, {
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

async function findManager(candidates: readonly string[], pin: string) {
  const failures: string[] = [];
  for (const address of candidates) {
    const client = new RpcClient(address, {});
    try {
      const ca = soleCertificateIn(await client.call("authority", {}, { fresh: true, timeoutMs: 5000 }));
      if (pinOf(ca) === pin) return { address, ca, localAddress: client.localAddress };
    } catch (error) {
      failures.push(error instanceof NotTaken ? error.message : `${address} is no manager of a Davit swarm`);
      continue;
    }
    throw invalid(`remote CA does not match fingerprint: the token is not for the swarm at ${address}`);
  }
  throw unavailable(failures.join("; "));
}

/** The digest covers one certificate, and TLS would also trust any that an impostor put after it. */
const soleCertificateIn = (pem: string): string => new X509Certificate(pem).toString();

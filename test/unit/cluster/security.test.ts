import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { authorize } from "../../../core/cluster/manager/access.ts";
import { RpcClient } from "../../../core/cluster/rpc/client.ts";
import { RpcServer } from "../../../core/cluster/rpc/server.ts";
import { issueCertificate, newCertificateAuthority } from "../../../core/cluster/security/certificate-authority.ts";
import { newKeyPair, peerIdentityOf } from "../../../core/cluster/security/certificates.ts";
import { newKey, seal, unseal } from "../../../core/cluster/security/sealing.ts";
import { balancerScript } from "../../../core/networks/drivers/overlay/balancer.ts";

const HOUR_MS = 3_600_000;
const newSwarm = async () => ({
  id: "swarm",
  authority: await newCertificateAuthority(),
  spec: { CAConfig: { NodeCertExpiry: 4 * HOUR_MS * 1e6 } },
});
const swarm = await newSwarm();

async function enrol(id, role, by = swarm) {
  const { privateKey: key, publicKey } = newKeyPair();
  const cert = await issueCertificate(by, { id, publicKey }, role);
  return {
    publicKey,
    peer: peerIdentityOf(new X509Certificate(cert)),
    keys: { ca: swarm.authority.certificate, cert, key },
  };
}

test("a sealed value opens only whole, with its key and in its place", () => {
  const key = newKey();
  const sealed = seal(key, "secrets/a", "plum");
  expect(unseal(key, "secrets/a", sealed)).toBe("plum");
  expect(() => unseal(newKey(), "secrets/a", sealed)).toThrow();
  expect(() => unseal(key, "configs/a", sealed)).toThrow();
  for (let at = 0; at < sealed.length; at++) {
    expect(() => unseal(key, "secrets/a", Buffer.from(sealed).fill(sealed[at] ^ 1, at, at + 1))).toThrow();
  }
});

test("a certificate is due for renewal after half its life", async () => {
  const certificate = new X509Certificate((await enrol("a", "worker")).keys.cert);
  expect(peerIdentityOf(certificate, Date.now() + HOUR_MS)).toMatchObject({
    nodeId: "a",
    role: "worker",
    needsRenewal: false,
  });
  expect(peerIdentityOf(certificate, Date.now() + 3 * HOUR_MS).needsRenewal).toBe(true);
});

test("a copy of the CA's key does not make its holder one of the nodes", async () => {
  const [real, forged] = [await enrol("a", "manager"), await enrol("a", "manager")];
  const state = {
    nodes: new Map([["a", { id: "a", publicKey: real.publicKey, spec: { Role: "manager" } }]]),
    damaged: new Map(),
  };
  expect(authorize(state, real.peer, "manager").id).toBe("a");
  expect(() => authorize(state, forged.peer, "node")).toThrow("removed");
});

test("a node talks only to a server with the key and certificate of the manager that it expects", async () => {
  const manager = await enrol("m", "manager");
  const client = await enrol("w", "worker");
  const ask = async ({ keys }, expectedKey) => {
    const server = new RpcServer(keys, { answer: async (_name, _request, peer) => peer.nodeId }, console);
    const port = await server.listen({ address: "127.0.0.1", port: 0 });
    const call = new RpcClient(`127.0.0.1:${port}`, client.keys, expectedKey).call("depart", {}, { fresh: true });
    return call.catch(({ message }) => message).finally(() => server.close());
  };
  expect(await ask(manager, manager.publicKey)).toBe("w");
  expect(await ask(await enrol("m", "manager"), manager.publicKey)).toContain("not that of the manager");
  expect(await ask(await enrol("m", "worker"), undefined)).toContain("cannot reach");
  expect(await ask(await enrol("m", "manager", await newSwarm()), undefined)).toContain("cannot reach");
});

test("nothing but an address gets into a balancer's rules as one", () => {
  const balancing = [{ address: "10.0.1.254", targets: ["10.0.1.3 }; flush ruleset"], ports: [] }];
  expect(() => balancerScript({ ownAddress: "10.0.1.2", balancing })).toThrow("not an IPv4 address");
});

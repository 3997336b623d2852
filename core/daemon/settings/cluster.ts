import * as z from "zod";
import type { GenericResource } from "#core/api/swarm-nodes";
import type { ExternalStore } from "#core/cluster";
import { invalid } from "#core/lib/errors";
import { defineSettings, type ValuesOf } from "./define.ts";

const STORE_OPTIONS = ["kv.cacertfile", "kv.certfile", "kv.keyfile", "kv.path", "discovery.heartbeat", "discovery.ttl"];

const settings = {
  "swarm-default-advertise-addr": {
    schema: z.string().optional(),
    help: "The address or interface to advertise when `swarm init` or `join` names none",
  },
  "node-generic-resources": {
    schema: z.array(z.string()).default([]),
    flag: "node-generic-resource",
    help: "Something that services can reserve on this node, as kind=count or kind=name",
  },
  "cluster-store": {
    schema: z.string().optional(),
    help: "An existing etcd for the swarm's state, as etcd://host:port[,host:port][/prefix]",
  },
  "cluster-advertise": {
    schema: z.string().optional(),
    help: "The address or interface, and port, under which this engine lists itself there",
  },
  "cluster-store-opts": {
    schema: z.record(z.string(), z.string()).default({}),
    flag: "cluster-store-opt",
    help: `An option for that etcd, as key=value: ${STORE_OPTIONS.join(", ")}`,
  },
};
type Values = ValuesOf<typeof settings>;

export const clusterSettings = defineSettings(settings, (values) => [
  externalStoreOf(values),
  genericResourcesOf(values),
]);

export function genericResourcesOf(values: Values): GenericResource[] {
  return values["node-generic-resources"].map((text) => {
    const [, Kind, Value] = /^([^=\s]+)=(\S+)$/.exec(text) ?? [];
    if (!Kind || !Value)
      throw invalid(`invalid --node-generic-resource ${JSON.stringify(text)}: expected kind=count or kind=name`);
    return /^\d{1,15}$/.test(Value)
      ? { DiscreteResourceSpec: { Kind, Value: Number(Value) } }
      : { NamedResourceSpec: { Kind, Value } };
  });
}

export function externalStoreOf(values: Values): ExternalStore | undefined {
  const { "cluster-store": url, "cluster-advertise": advertise, "cluster-store-opts": options } = values;
  if (!url) {
    if (advertise || Object.keys(options).length > 0)
      throw invalid("--cluster-advertise and --cluster-store-opt need --cluster-store");
    return undefined;
  }
  const [, hosts, path = ""] = /^etcd:\/\/([^/]+)(\/.*)?$/.exec(url) ?? [];
  const endpoints = hosts?.split(",") ?? [""];
  if (!endpoints.every((endpoint) => /^([\w.-]+|\[[\da-f:]+\]):\d{1,5}$/i.test(endpoint))) {
    throw invalid(`invalid --cluster-store ${JSON.stringify(url)}: expected etcd://host:port[,host:port][/prefix]`);
  }
  if (!advertise) throw invalid("--cluster-store needs --cluster-advertise");
  const unknown = Object.keys(options).find((key) => !STORE_OPTIONS.includes(key));
  if (unknown) throw invalid(`unknown --cluster-store-opt ${unknown}: the options are ${STORE_OPTIONS.join(", ")}`);

  const { "kv.cacertfile": caFile, "kv.certfile": certFile, "kv.keyfile": keyFile } = options;
  const tls = caFile && certFile && keyFile ? { caFile, certFile, keyFile } : undefined;
  const isLocal = endpoints.every((endpoint) => /^(127(\.\d+){3}|localhost|\[::1\]):/.test(endpoint));
  if (!tls && (caFile || certFile || keyFile || !isLocal)) {
    throw invalid(
      "--cluster-store needs all of kv.cacertfile, kv.certfile and kv.keyfile; only an etcd on loopback may do without TLS",
    );
  }
  const seconds = (key: string, otherwise: number) => {
    if (!/^[1-9]\d{0,5}$/.test(options[key] ?? "1"))
      throw invalid(`--cluster-store-opt ${key} must be a number of seconds`);
    return Number(options[key] ?? otherwise);
  };
  const heartbeatSeconds = seconds("discovery.heartbeat", 20);
  const ttlSeconds = seconds("discovery.ttl", 3 * heartbeatSeconds);
  if (ttlSeconds <= heartbeatSeconds)
    throw invalid("--cluster-store-opt discovery.ttl must be longer than discovery.heartbeat");
  const enginesPath = (options["kv.path"] ?? "docker/nodes").replace(/^\/|\/$/g, "");
  return { endpoints, prefix: path.replace(/\/?$/, "/"), enginesPath, tls, advertise, heartbeatSeconds, ttlSeconds };
}

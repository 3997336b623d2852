import { homedir } from "node:os";
import * as z from "zod";
import { invalid, withContext } from "#core/lib/errors";
import { parseAddress, parseHostAndPort, refuseExposure } from "../listening/addresses.ts";
import { defineSettings } from "./define.ts";

const certificateFolder = process.env.DOCKER_CERT_PATH || process.env.DOCKER_CONFIG || `${homedir()}/.docker`;
const certificateFile = (name: string) => z.string().default(`${certificateFolder}/${name}`);

export const listeningSettings = defineSettings(
  {
    hosts: {
      schema: z
        .array(z.string())
        .transform((hosts) => (hosts.length > 0 ? [...new Set(hosts)] : ["unix:///var/run/docker.sock"]))
        .prefault([]),
      flag: "host",
      short: "H",
      help: "Where to listen: unix://PATH, tcp://HOST:PORT or fd://",
    },
    group: { schema: z.string().optional(), short: "G", help: "Group that may use Unix sockets (default docker)" },
    tls: { schema: z.boolean().optional(), help: "Use TLS on TCP; implied by --tlsverify" },
    tlsverify: {
      schema: z.boolean().optional(),
      help: "Use TLS, and accept only clients that --tlscacert vouches for",
    },
    tlscacert: { schema: certificateFile("ca.pem"), help: "The authority that signs client certificates" },
    tlscert: { schema: certificateFile("cert.pem"), help: "The daemon's certificate" },
    tlskey: { schema: certificateFile("key.pem"), help: "The daemon's private key" },
    "api-cors-header": {
      schema: z
        .string()
        .regex(
          /^(\*|https?:\/\/[^\s,/]+\/?(\s*,\s*https?:\/\/[^\s,/]+\/?)*)$/,
          "expected * or origins like https://host",
        )
        .optional(),
      reloadable: true,
      help: "Web origins, separated by commas, whose pages may call the API over TCP",
    },
    "metrics-addr": { schema: z.string().optional(), help: "HOST:PORT on which to serve Prometheus metrics" },
  },
  async (values, given) => {
    const { hosts, tls, tlsverify } = values;
    if (tls === false && tlsverify) throw invalid("tlsverify needs TLS, but tls is set to false");
    if (tls || tlsverify) await (await import("../listening/tls.ts")).loadCertificates(values);
    else {
      const unused = (["tlscacert", "tlscert", "tlskey"] as const).find(given);
      const undecided = tls === undefined && tlsverify === undefined;
      if (unused && undecided) throw invalid(`${unused} is set, but neither tls nor tlsverify is`);
    }
    for (const host of hosts) {
      const address = parseAddress(host, Boolean(tls || tlsverify));
      if (address.kind === "tcp") refuseExposure(address.host, host, values);
    }
    try {
      if (values["metrics-addr"]) parseHostAndPort(values["metrics-addr"]);
    } catch (error) {
      throw withContext("invalid metrics-addr", error);
    }
  },
);

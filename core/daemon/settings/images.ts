import * as z from "zod";
import { defineSettings } from "./define.ts";

function isMirror(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash);
}

const Mirror = z
  .string()
  .refine(isMirror, "expected an http:// or https:// URL without credentials, query or fragment");

const InsecureRegistry = z
  .string()
  .transform((text) => text.replace(/^https?:\/\/|\/$/gi, ""))
  .refine(
    (text) => /^([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/i.test(text) || z.cidrv4().or(z.cidrv6()).safeParse(text).success,
    "expected host[:port] or a CIDR range",
  );

export const imageSettings = defineSettings({
  "registry-mirrors": {
    schema: z.array(Mirror).default([]),
    flag: "registry-mirror",
    reloadable: true,
    help: "A mirror to try before Docker Hub",
  },
  "insecure-registries": {
    schema: z.array(InsecureRegistry).default([]),
    flag: "insecure-registry",
    reloadable: true,
    help: "A registry, or a CIDR range of them, to reach without a verified certificate or over plain HTTP",
  },
  "certs-dirs": {
    schema: z.array(z.string()).default(["/etc/davit/certs.d", "/etc/docker/certs.d"]),
    flag: "certs-dir",
    reloadable: true,
    help: "A folder that holds a folder of certificates for each registry",
  },
  "max-concurrent-downloads": {
    schema: z.int().min(0).default(3),
    reloadable: true,
    help: "Layers that are downloaded at once; 0 for no limit",
  },
  "max-concurrent-uploads": {
    schema: z.int().min(0).default(5),
    reloadable: true,
    help: "Layers that are uploaded at once; 0 for no limit",
  },
  "max-download-attempts": {
    schema: z.int().min(1).default(5),
    reloadable: true,
    help: "Failures in a row after which a download is given up",
  },
});

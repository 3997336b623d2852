import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { gzipSync } from "node:zlib";

export const digestOf = (bytes) => `sha256:${createHash("sha256").update(bytes).digest("hex")}`;

/** A tar of the folder that `fill` writes. */
export function layerOf(fill) {
  const root = fs.mkdtempSync(`${process.env.TEST_SCRATCH ?? tmpdir()}/layer-`);
  fs.chmodSync(root, 0o755);
  fill(root);
  const flags = [
    "--sort=name",
    "--mtime=@1700000000",
    "--numeric-owner",
    "--xattrs",
    "--pax-option=delete=atime,delete=ctime",
  ];
  const tar = execFileSync("tar", ["-C", root, ...flags, "-c", "."], { maxBuffer: 1 << 30 });
  fs.rmSync(root, { recursive: true });
  return tar;
}

let busybox;

/** A root filesystem made from Debian's static busybox. */
export function busyboxLayer() {
  busybox ??= layerOf((root) => {
    for (const dir of ["bin", "etc", "home", "mnt", "root", "tmp", "usr/bin", "var/opt"]) {
      fs.mkdirSync(`${root}/${dir}`, { recursive: true });
    }
    fs.chmodSync(`${root}/tmp`, 0o1777);
    fs.copyFileSync("/bin/busybox", `${root}/bin/busybox`);
    for (const applet of execFileSync("/bin/busybox", ["--list"], { encoding: "utf8" }).trim().split("\n")) {
      if (applet !== "busybox") fs.symlinkSync("busybox", `${root}/bin/${applet}`);
    }
    fs.symlinkSync("/bin/busybox", `${root}/usr/bin/env`);
    const users = [
      "root:x:0:0:root:/root:/bin/sh",
      "postgres:x:70:70::/home:/bin/sh",
      "nobody:x:65534:65534::/:/bin/false",
    ];
    fs.writeFileSync(`${root}/etc/passwd`, `${users.join("\n")}\n`);
    fs.writeFileSync(`${root}/etc/group`, "root:x:0:\npostgres:x:70:\nnobody:x:65534:\n");
    fs.writeFileSync(`${root}/etc/stand-in`, "busybox\n");
  });
  return busybox;
}

async function send(method, url, body, type = "application/octet-stream") {
  const response = await fetch(url, { method, body, headers: { "content-type": type } });
  if (!response.ok) throw new Error(`${method} ${url}: ${response.status} ${await response.text()}`);
  return response;
}

async function pushBlob(repository, bytes, mediaType) {
  const upload = await send("POST", `${repository}/blobs/uploads/`);
  await send("PUT", `${upload.headers.get("location")}&digest=${digestOf(bytes)}`, bytes);
  return { mediaType, digest: digestOf(bytes), size: bytes.length };
}

/** Pushes an image, by default busybox, to a plain registry. `name` is like `library/busybox:latest`. */
export async function pushImage(registry, name, { config = {}, layers = [busyboxLayer()] } = {}) {
  const [path, tag = "latest"] = name.split(":");
  const repository = `http://${registry}/v2/${path}`;
  const created = "2023-11-14T22:13:20Z";
  const image = {
    architecture: process.arch === "x64" ? "amd64" : process.arch,
    os: "linux",
    created,
    config: { Cmd: ["sh"], Env: ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"], ...config },
    rootfs: { type: "layers", diff_ids: layers.map(digestOf) },
    history: layers.map(() => ({ created, created_by: "stand-in" })),
  };
  const layerType = "application/vnd.docker.image.rootfs.diff.tar.gzip";
  const manifest = {
    schemaVersion: 2,
    mediaType: "application/vnd.docker.distribution.manifest.v2+json",
    config: await pushBlob(
      repository,
      Buffer.from(JSON.stringify(image)),
      "application/vnd.docker.container.image.v1+json",
    ),
    layers: await Promise.all(layers.map((tar) => pushBlob(repository, gzipSync(tar, { level: 1 }), layerType))),
  };
  await send("PUT", `${repository}/manifests/${tag}`, JSON.stringify(manifest), manifest.mediaType);
  return { id: manifest.config.digest, digest: digestOf(JSON.stringify(manifest)) };
}

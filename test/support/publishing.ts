import { gzipSync } from "node:zlib";
import { busyboxLayer, digestOf } from "./stand-in-images.ts";

// Puts images into plain registries. A repository is written `host:port/name`.

const urlOf = (repository) => `http://${repository.replace("/", "/v2/")}`;

async function send(method, url, body, type = "application/octet-stream") {
  const response = await fetch(url, { method, body, headers: { "content-type": type } });
  if (!response.ok) throw new Error(`${method} ${url}: ${response.status} ${await response.text()}`);
  return response;
}

/** Gives its descriptor. */
export async function putBlob(repository, bytes, mediaType) {
  const upload = await send("POST", `${urlOf(repository)}/blobs/uploads/`);
  await send("PUT", `${upload.headers.get("location")}&digest=${digestOf(bytes)}`, bytes);
  return { mediaType, digest: digestOf(bytes), size: bytes.length };
}

/** Puts a manifest or an index, and gives its descriptor. */
export async function putManifest(repository, tag, manifest) {
  const body = JSON.stringify({ schemaVersion: 2, ...manifest });
  await send("PUT", `${urlOf(repository)}/manifests/${tag}`, body, manifest.mediaType);
  return { mediaType: manifest.mediaType, digest: digestOf(body), size: body.length };
}

/** Puts an OCI image of plain layers. `config` replaces fields of its configuration. */
export async function putOciImage(repository, tag, tars, config = {}) {
  const rootfs = { type: "layers", diff_ids: tars.map(digestOf) };
  const bytes = Buffer.from(JSON.stringify({ architecture: "amd64", os: "linux", rootfs, ...config }));
  const descriptor = await putManifest(repository, tag, {
    mediaType: "application/vnd.oci.image.manifest.v1+json",
    config: await putBlob(repository, bytes, "application/vnd.oci.image.config.v1+json"),
    layers: await Promise.all(tars.map((tar) => putBlob(repository, tar, "application/vnd.oci.image.layer.v1.tar"))),
  });
  return { id: digestOf(bytes), descriptor };
}

/** Pushes an image, by default busybox, to a plain registry. `name` is like `library/busybox:latest`. */
export async function pushImage(registry, name, { config = {}, layers = [busyboxLayer()] } = {}) {
  const [path, tag = "latest"] = name.split(":");
  const repository = `${registry}/${path}`;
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
    mediaType: "application/vnd.docker.distribution.manifest.v2+json",
    config: await putBlob(
      repository,
      Buffer.from(JSON.stringify(image)),
      "application/vnd.docker.container.image.v1+json",
    ),
    layers: await Promise.all(layers.map((tar) => putBlob(repository, gzipSync(tar, { level: 1 }), layerType))),
  };
  return { id: manifest.config.digest, digest: (await putManifest(repository, tag, manifest)).digest };
}

import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, posix } from "node:path";
import { buffer } from "node:stream/consumers";
import { extract } from "tar-stream";
import { scratchFolder } from "./host.ts";
import { serve } from "./servers.ts";

/** A folder with these files. `script` runs in it afterwards, for modes, links and archives. */
export function contextOf(files, script = "") {
  const folder = scratchFolder("context");
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    writeFileSync(`${folder}/${path}`, content);
  }
  if (script) execFileSync("bash", ["-ec", script], { cwd: folder });
  return folder;
}

/** `docker build` with the `classic` or the `buildx` builder. `text` is everything that it printed. */
export async function tryBuild(engine, builder, args, options = {}) {
  const env = { DOCKER_BUILDKIT: builder === "classic" ? "0" : "1", BUILDKIT_PROGRESS: "plain", ...options.env };
  const result = await engine.tryDocker(["build", ...args], { ...options, env });
  return { ...result, text: result.stdout + result.stderr };
}

/** A build that must succeed. Gives the image's ID and what was printed. */
export async function build(engine, builder, args, options) {
  const file = `${scratchFolder("iid")}/id`;
  const { code, text } = await tryBuild(engine, builder, ["--iidfile", file, ...args], options);
  if (code !== 0) throw new Error(`docker build ${args.join(" ")} exited with ${code}\n${text}`);
  return { id: readFileSync(file, "utf8"), text };
}

/** Serves a folder on loopback until disposed of. */
export async function serveFolder(folder) {
  const server = await serve(({ url }, response) => {
    const path = decodeURIComponent(new URL(url, "http://host").pathname);
    try {
      const content = readFileSync(folder + path);
      if (!path.includes(".")) response.setHeader("content-type", "text/plain");
      response.writeHead(200, { "last-modified": "Tue, 14 Nov 2023 22:13:20 GMT" }).end(content);
    } catch {
      response.writeHead(404).end();
    }
  });
  return { url: `http://${server.host}`, [Symbol.dispose]: () => void server.close() };
}

/** Commits a folder, and makes `repo.git` in it, which git can read from a plain web server. */
export const PUBLISH_REPOSITORY = `git init -q -b main .; git add -A
  git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false commit -qm files; git tag v1
  git clone -q --bare . repo.git; git -C repo.git update-server-info`;

export async function entriesOf(tar) {
  const entries = new Map();
  const reader = extract();
  reader.end(tar);
  for await (const entry of reader) {
    entries.set(posix.join("/", entry.header.name, "."), { ...entry.header, content: await buffer(entry) });
  }
  return entries;
}

/** An image as `docker save` gives it: its configuration, its layers, and the files that they add up to. */
export async function readImage(engine, name) {
  const saved = await entriesOf((await engine.tryDocker(["save", name])).bytes);
  const [manifest] = JSON.parse(saved.get("/manifest.json").content);
  const layers = (manifest.Layers ?? []).map((path) => saved.get(`/${path}`).content);
  const files = new Map();
  const removeBelow = (folder) => {
    for (const path of files.keys()) if (path.startsWith(`${folder}/`)) files.delete(path);
  };
  for (const layer of layers) {
    const entries = await entriesOf(layer);
    for (const path of entries.keys().filter((path) => path.includes("/.wh."))) {
      const hidden = path.replace("/.wh..wh..opq", "").replace("/.wh.", "/");
      removeBelow(hidden);
      files.delete(hidden);
      entries.delete(path);
    }
    for (const [path, entry] of entries) {
      if (entry.type !== "directory") removeBelow(path);
      files.set(path, entry.type === "link" ? entries.get(posix.join("/", entry.linkname)) : entry);
    }
  }
  return { document: JSON.parse(saved.get(`/${manifest.Config}`).content), layers, files };
}

/** One comparable line for each file. */
export function describeFiles(files) {
  const lines = Array.from(files, ([path, { type, mode, uid, gid, linkname, content }]) => {
    const body =
      content.length > 400 ? createHash("sha256").update(content).digest("hex") : JSON.stringify(`${content}`);
    return `${path} ${type} ${(mode & 0o7777).toString(8)} ${uid}:${gid} ${linkname ?? body}`;
  });
  return lines.sort();
}

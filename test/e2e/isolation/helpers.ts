import { existsSync, readFileSync } from "node:fs";
import { framesOf } from "../../support/api-client.ts";

export const CGROUP_V2 = existsSync("/sys/fs/cgroup/cgroup.controllers");

/** Runs a shell script in a new container. */
export async function attempt(engine, script, HostConfig = {}, rest = {}) {
  const id = await engine.run(["sh", "-c", script], { NetworkMode: "none", ...HostConfig }, rest);
  const { StatusCode } = (await engine.api.post(`/containers/${id}/wait`)).body;
  const frames = framesOf((await engine.api.get(`/containers/${id}/logs?stdout=1&stderr=1`)).bytes);
  return {
    id,
    code: StatusCode,
    output: frames
      .map(({ text }) => text)
      .join("")
      .trim(),
  };
}

/** The output of a script that must succeed. */
export async function outputOf(engine, script, ...settings) {
  const { code, output } = await attempt(engine, `set -e; ${script}`, ...settings);
  if (code !== 0) throw new Error(`the script exited with ${code}: ${output}`);
  return output;
}

export const linesOf = async (...request) => (await outputOf(...request)).split("\n");

/** The message with which the engine refuses to create or start a container. */
export async function refusalOf(engine, HostConfig, rest = {}) {
  const created = await engine.api.post("/containers/create", { Image: "busybox", Cmd: ["true"], HostConfig, ...rest });
  const { status, body } =
    created.status === 201 ? await engine.api.post(`/containers/${created.body.Id}/start`) : created;
  if (status < 400) throw new Error(`${JSON.stringify(HostConfig)} was accepted`);
  return body.message;
}

/** Where the host has a file of a running container's cgroup. */
export async function cgroupPath(engine, id, file) {
  const { Pid } = (await engine.inspect(id)).State;
  const controller = CGROUP_V2 ? "" : file.split(".")[0];
  const [, , path] = readFileSync(`/proc/${Pid}/cgroup`, "utf8")
    .split("\n")
    .map((line) => line.split(":"))
    .find(([, names]) => names.split(",").includes(controller));
  return `/sys/fs/cgroup/${controller}${path}/${file}`;
}

export const cgroupFile = async (...request) => readFileSync(await cgroupPath(...request), "utf8").trim();

/** Lets a container run the host's perl, which can make any system call. */
export const HOST_PROGRAMS = ["/usr", "/lib", "/lib64"].filter(existsSync).map((path) => `${path}:${path}:ro`);

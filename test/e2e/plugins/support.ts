import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { onTestFinished } from "vitest";
import { overlayEtc, run, scratchFolder, until } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";

const SCRIPT = `${import.meta.dirname}/sample-plugin.ts`;

/** A sample plugin's folder: what it has been asked, and the switches that change its answers. */
export class State {
  folder = scratchFolder("plugin-state");

  all() {
    const text = fs.existsSync(`${this.folder}/calls`) ? fs.readFileSync(`${this.folder}/calls`, "utf8") : "";
    return text.split("\n").slice(0, -1).map(JSON.parse);
  }

  /** The bodies of the calls of one method. */
  calls(wanted) {
    return this.all().flatMap(({ method, body }) => (method === wanted ? [body] : []));
  }

  /** Sets a switch until the test ends. */
  set(name, text = "") {
    fs.writeFileSync(`${this.folder}/${name}`, text);
    onTestFinished(() => this.clear(name));
  }

  clear(name) {
    fs.rmSync(`${this.folder}/${name}`, { force: true });
  }
}

/** A folder for `docker plugin create`. The plugin borrows the host's programs, so that it is small. */
export function pluginFolder(kinds, { release = "1", ...config } = {}) {
  const folder = scratchFolder("plugin");
  fs.mkdirSync(`${folder}/rootfs`);
  fs.copyFileSync(SCRIPT, `${folder}/rootfs/plugin.mjs`);
  fs.writeFileSync(`${folder}/rootfs/release`, release);
  // dockerd refuses to create a plugin from files that it has seen before.
  fs.writeFileSync(`${folder}/rootfs/origin`, folder);
  for (const name of ["bin", "sbin", "lib", "lib64"]) fs.symlinkSync(`usr/${name}`, `${folder}/rootfs/${name}`);
  const bind = (source, destination, more) => ({ source, destination, type: "bind", options: ["rbind"], ...more });
  const whole = {
    description: "A sample plugin",
    entrypoint: ["/node", "/plugin.mjs"],
    interface: { types: kinds.map((kind) => `docker.${kind}/1.0`), socket: "sample.sock" },
    network: { type: "host" },
    linux: { capabilities: ["CAP_SYS_ADMIN", "CAP_NET_ADMIN"] },
    propagatedMount: "/data",
    mounts: [
      bind("/usr", "/usr", { options: ["rbind", "ro"] }),
      bind(process.execPath, "/node", { options: ["bind", "ro"] }),
      bind("/run", "/state", { name: "state", settable: ["source"] }),
    ],
    env: [
      { name: "DEBUG", value: "0", settable: ["value"] },
      { name: "CRASH", value: "", settable: ["value"] },
      { name: "FIXED", value: "yes" },
    ],
    args: { name: "args", value: [], settable: ["value"] },
    ...config,
  };
  fs.writeFileSync(`${folder}/config.json`, JSON.stringify(whole));
  return folder;
}

/** Leaves a plugin in the registry and nowhere else. Gives its name there. */
export async function publish(engine, name, kinds, config) {
  const remote = `${HUB}/${name}`;
  await engine.docker("plugin", "create", remote, pluginFolder(kinds, config));
  await engine.docker("plugin", "push", remote);
  await engine.docker("plugin", "rm", remote);
  return remote;
}

/** Publishes a plugin, then installs and enables it as `name`. */
export async function install(engine, name, kinds, config) {
  const state = new State();
  const remote = await publish(engine, name, kinds, config);
  await engine.docker(
    "plugin",
    "install",
    "--grant-all-permissions",
    "--alias",
    name,
    remote,
    `state.source=${state.folder}`,
  );
  return state;
}

/** Runs the sample plugin on the host, by default on a socket where engines find it. */
export async function runUnmanaged(name, kinds, { state = new State(), ...env } = {}) {
  fs.mkdirSync("/run/docker/plugins", { recursive: true });
  const starts = state.calls("started").length;
  const own = {
    STATE: state.folder,
    ROOT: state.folder,
    LISTEN: `/run/docker/plugins/${name}.sock`,
    KINDS: kinds.join(),
  };
  const child = spawn(process.execPath, [SCRIPT], { env: { PATH: process.env.PATH, ...own, ...env }, stdio: "ignore" });
  const exited = once(child, "exit");
  await until("the plugin", () => state.calls("started").length > starts);
  const stop = () => {
    child.kill();
    return exited;
  };
  return Object.assign(state, { stop });
}

/** Gives this throwaway host an empty /etc/docker/plugins, without a write to the machine's /etc. */
export async function hideEtcDocker() {
  await overlayEtc();
  fs.mkdirSync("/etc/docker", { recursive: true });
  await run("mount", ["-t", "tmpfs", "tmpfs", "/etc/docker"]);
  fs.mkdirSync("/etc/docker/plugins");
}

/** The processes of managed sample plugins, by what `plugin set` put in their arguments. */
export const pidsOf = (marker) =>
  fs.readdirSync("/proc").flatMap((pid) => {
    try {
      return fs.readFileSync(`/proc/${pid}/cmdline`, "utf8") === `/node\0/plugin.mjs\0${marker}\0` ? [Number(pid)] : [];
    } catch {
      return [];
    }
  });

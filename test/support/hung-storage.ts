import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, statSync } from "node:fs";
import { run, until } from "./host.ts";

/**
 * Covers a folder or file with a FUSE mount that never answers, like a share whose server has gone. Disposing of the
 * result lets every waiter go, and uncovers the path.
 */
export async function hang(path) {
  const mode = statSync(path).isDirectory() ? "40755" : "100644";
  const options = `fd=9,rootmode=${mode},user_id=0,group_id=0,allow_other`;
  const script = 'exec 9<>/dev/fuse && mount -inc -t fuse -o "$1" hung "$2" && exec sleep 600';
  const server = spawn("sh", ["-c", script, "sh", options, path], { stdio: "inherit" });
  const exited = once(server, "exit");
  await until("the mount", () => readFileSync("/proc/mounts", "utf8").includes(`hung ${path} `));
  return {
    async [Symbol.asyncDispose]() {
      server.kill("SIGKILL");
      await exited;
      await run("umount", ["-lic", path]);
    },
  };
}

/** Gives an engine that has not started an ext4 file system of its own for its data. */
export async function giveOwnDisk(engine, size, ...mkfsOptions) {
  const image = `${engine.folder}/disk`;
  mkdirSync(engine.dataRoot);
  await run("truncate", ["-s", size, image]);
  await run("mkfs.ext4", ["-q", "-m", "0", "-b", "4096", ...mkfsOptions, image]);
  await run("mount", ["-o", "loop", image, engine.dataRoot]);
}

/**
 * Blocks every write to a disk from `giveOwnDisk` until the result is disposed of. A waiter cannot be killed, so the thaw
 * is left to a process that also does it when the test's own has died.
 */
export async function freeze(mountPoint) {
  const script = 'mountpoint -q "$1" && fsfreeze -f "$1" && echo && timeout 200 head -n1; fsfreeze -u "$1"';
  const freezer = spawn("sh", ["-c", script, "sh", mountPoint], { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(freezer, "exit");
  await once(freezer.stdout, "data");
  return {
    async [Symbol.asyncDispose]() {
      freezer.stdin.end();
      await exited;
    },
  };
}

import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";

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
    "--xattrs-exclude=security.selinux",
    "--pax-option=delete=atime,delete=ctime",
  ];
  const tar = execFileSync("tar", ["-C", root, ...flags, "-c", "."], { maxBuffer: 1 << 30 });
  fs.rmSync(root, { recursive: true });
  return tar;
}

/** A layer that no other image has, with one file that does not compress. */
export const randomLayer = (size = 1000, name = "data") =>
  layerOf((root) => fs.writeFileSync(`${root}/${name}`, randomBytes(size)));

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

/** The fields of one tar entry, by default an empty file of root's. */
export const tarEntry = (path, fields = {}) => ({
  path,
  type: "file",
  mode: 0o644,
  uid: 0,
  gid: 0,
  size: 0,
  modified: 0n,
  ...fields,
});

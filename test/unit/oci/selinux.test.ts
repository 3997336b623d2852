import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { parseContexts, readEngineLabels } from "#core/linux/selinux";
import { parseSecurityOptions } from "../../../core/oci/security-options.ts";
import { SelinuxLabels } from "../../../core/oci/selinux/labels.ts";
import { checkRelabellable } from "../../../core/oci/selinux/relabel.ts";

const POLICY = { process: "u:r:process_t:s0", file: "u:object_r:file_t:s0" };
const UNCONFINED = { process: "", mount: "u:object_r:file_t:s0:c1022,c1023" };
const PLAIN = { SecurityOpt: null, Privileged: false, PidMode: "", IpcMode: "private" };
const asking = (...labels) => ({ ...PLAIN, SecurityOpt: labels.map((label) => `label=${label}`) });

test("a policy names the labels, and the usual ones fill its gaps", () => {
  expect(parseContexts('# file = "a"\r\nro_file = "b"\r\nprocess="u:r:t:s0"\r\nkvm_process = "c"')).toEqual({
    process: "u:r:t:s0",
    file: "system_u:object_r:container_file_t:s0",
  });
});

test.for(["/run", "/var/run"])("the labels of Docker's folders are found, with its state in %s", (run) => {
  const lines = ["/var/lib/docker/init(/.*)?\tu:r:no_t:s0", "/var/lib/docker(/.*)?\tu:r:data_t:s0"];
  const text = [...lines, `${run}/docker\\.sock\t-s\tu:r:no_t:s0`, `${run}/docker(/.*)?\tu:r:state_t:s0`].join("\n");
  expect(readEngineLabels(text)).toEqual({ data: "u:r:data_t:s0", state: "u:r:state_t:s0" });
});

test("without a policy there are no labels", () => {
  expect(new SelinuxLabels(undefined).assign("a", asking("type:x_t"))).toBeUndefined();
});

test("a pair of categories has one owner, stored or new, until all who share it are gone", () => {
  const labels = new SelinuxLabels(POLICY, 3);
  labels.adopt("stored", { process: "", mount: "u:object_r:file_t:s0:c0,c2" });
  const [a, b] = [labels.assign("a", PLAIN), labels.assign("b", PLAIN)];
  expect([a.process, b.process].sort()).toEqual(["u:r:process_t:s0:c0,c1", "u:r:process_t:s0:c1,c2"]);
  expect(a.mount).toBe(a.process.replace("r:process_t", "object_r:file_t"));
  expect(labels.assign("joined", { ...PLAIN, PidMode: "container:a", IpcMode: "container:a" })).toEqual(a);
  expect(() => labels.assign("torn", { ...PLAIN, PidMode: "container:a", IpcMode: "container:b" })).toThrow("the same");
  labels.release("a");
  expect(() => labels.assign("c", PLAIN)).toThrow("no pair of SELinux categories is free");
  labels.release("joined");
  expect(labels.assign("c", PLAIN)).toEqual(a);
});

test.for([
  [{ ...PLAIN, Privileged: true }, UNCONFINED],
  [{ ...PLAIN, PidMode: "host" }, UNCONFINED],
  [{ ...PLAIN, IpcMode: "host" }, UNCONFINED],
  [{ ...PLAIN, IpcMode: "container:unlabelled" }, UNCONFINED],
  [{ ...PLAIN, SecurityOpt: ["label:disable"] }, UNCONFINED],
  [asking("type:x_t", "disable"), UNCONFINED],
  [
    { ...asking("level:s0:c7"), PidMode: "host" },
    { process: "u:r:process_t:s0:c7", mount: "u:object_r:file_t:s0:c7" },
  ],
  [
    { ...asking("level:s0:c7"), Privileged: true },
    { process: "", mount: "u:object_r:file_t:s0:c7" },
  ],
  [
    asking("user:a_u", "role:b_r", "type:c_t", "filetype:d_t", "level:s0:c1,c2"),
    { process: "a_u:b_r:c_t:s0:c1,c2", mount: "a_u:object_r:d_t:s0:c1,c2" },
  ],
])("%j gets %j", ([request, expected]) => {
  expect(new SelinuxLabels(POLICY).assign("a", request)).toEqual(expected);
});

test.for(["type", "type:", "colour:red", "constructor:x", "type:a:b", 'level:s0",upperdir="/', "user:a\nb"])(
  "label=%j is refused",
  (label) => expect(() => parseSecurityOptions([`label=${label}`])).toThrow("bad label option"),
);

test("the host's own folders are not relabelled, by whatever name", async () => {
  const folder = mkdtempSync(`${tmpdir()}/relabel-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  symlinkSync("/usr", `${folder}/link`);
  for (const path of ["/", "/etc", "/bin", homedir(), `${folder}/link`]) {
    await expect(checkRelabellable(path)).rejects.toThrow(`SELinux relabeling of ${path} is not allowed`);
  }
  await expect(checkRelabellable(folder)).resolves.toMatch(/relabel-/);
});

import { createHash, randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { useEngine } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";

describe.each(["2", "1"])("with the stock CLI on containerd %s", (containerd) => {
  const engine = useEngine({ containerd, pull: false });

  test("run --rm pulls, prints and leaves no container", async () => {
    expect(await engine.docker("run", "--rm", "busybox", "echo", "hi")).toBe("hi");
    expect(await engine.docker("ps", "-aq")).toBe("");
  });

  test("run keeps the streams apart and passes the exit code on", async () => {
    const result = await engine.tryDocker(["run", "--rm", "busybox", "sh", "-c", "echo out; echo err >&2; exit 42"]);
    expect(result).toMatchObject({ code: 42, stdout: "out\n", stderr: "err\n" });
  });

  test("run -it gives a terminal of the client's size", async () => {
    const session = `stty rows 31 cols 97; docker run --rm -it busybox sh -c 'tty; stty size; echo $TERM; exit 3'`;
    const { code, stdout } = await tryRun("script", ["-qec", session, "/dev/null"], {
      env: engine.env,
      keepInputOpen: true,
    });
    expect(stdout).toMatch(/\/dev\/pts\/0\r+\n31 97\r+\nxterm/);
    expect(code).toBe(3);
  });

  test("20 MB pass through run -i intact", async () => {
    const input = randomBytes(20_000_000);
    const { code, bytes } = await engine.tryDocker(["run", "--rm", "-i", "busybox", "cat"], { input });
    const digest = (data) => createHash("sha256").update(data).digest("hex");
    expect([code, bytes.length, digest(bytes)]).toEqual([0, input.length, digest(input)]);
  });

  test("run -d -p, then curl, logs, stop and rm", async () => {
    const server = "trap 'exit 0' TERM; echo serving; httpd -f -p 80 -h /etc & wait";
    const id = await engine.docker("run", "-d", "-p", "8080:80", "busybox", "sh", "-c", server);
    for (const host of ["127.0.0.1", "[::1]"]) {
      expect(await until(host, () => run("curl", ["-gsSf", "-m", "5", `http://${host}:8080/stand-in`]))).toBe(
        "busybox",
      );
    }
    expect(await engine.docker("logs", id)).toBe("serving");
    await engine.docker("stop", id);
    expect(await engine.docker("ps", "-a", "--format", "{{.Status}}")).toMatch(/^Exited \(0\) /);
    await engine.docker("rm", id);
    expect(await engine.docker("ps", "-aq")).toBe("");
  });

  test("exec passes input, output and the exit code", async () => {
    const id = await engine.docker("run", "-d", "busybox", "sleep", "1000");
    const result = await engine.tryDocker(["exec", "-i", id, "sh", "-c", "cat; exit 5"], { input: "typed" });
    expect(result).toMatchObject({ code: 5, stdout: "typed" });
  });

  test.each([
    [127, "nonesuch"],
    [127, "/no/such"],
    [126, "/etc/passwd"],
    [126, "/etc"],
  ])("run exits with %i for the command %s", async (code, command) => {
    expect(await engine.tryDocker(["run", "--rm", "busybox", command])).toMatchObject({
      code,
      stderr: expect.stringContaining(command),
    });
  });
});

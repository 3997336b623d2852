import { mkdirSync } from "node:fs";
import { expect, test } from "vitest";
import { receiveDatagrams } from "../../support/datagram-receiver.ts";
import { useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";

const engine = useEngine({ args: ["--log-driver", "local", "--log-opt", "max-size=1m"] });
const run = (...args) => engine.tryDocker(["run", "--network", "none", ...args]);

function fieldsOf(datagram) {
  const fields = {};
  for (let at = 0; at < datagram.length; ) {
    const lineEnd = datagram.indexOf("\n", at);
    const [name, ...value] = datagram.toString("utf8", at, lineEnd).split("=");
    const end = value.length > 0 ? lineEnd : lineEnd + 9 + datagram.readUInt32LE(lineEnd + 1);
    fields[name] = value.length > 0 ? value.join("=") : datagram.toString("utf8", lineEnd + 9, end);
    at = end + 1;
  }
  return fields;
}

test("the daemon's driver and options are the default", async () => {
  const { HostConfig, LogPath } = await engine.inspect(await engine.create(["true"]));
  expect(HostConfig.LogConfig).toEqual({ Type: "local", Config: { "max-size": "1m" } });
  expect(LogPath).toBe("");
});

test("syslog gets the output, and docker logs still works", async () => {
  const path = `${scratchFolder()}/log`;
  const received = receiveDatagrams(path);
  const options = ["--log-opt", `syslog-address=unixgram://${path}`, "--log-opt", "tag={{.Name}}"];
  await run("--name", "told", "--log-driver", "syslog", ...options, "busybox", "echo", "hello");
  await expect.poll(() => received().join()).toMatch(/^<30>\w{3} [ \d]\d [\d:]{8} told\[\d+\]: hello\n$/);
  expect(await engine.docker("logs", "told")).toBe("hello");
});

test("a collector that is not there fails the start", async () => {
  const { code, stderr } = await run(
    "--log-driver",
    "syslog",
    "--log-opt",
    "syslog-address=tcp://127.0.0.1:9",
    "busybox",
    "true",
  );
  expect(code).not.toBe(0);
  expect(stderr).toContain("failed to initialize logging driver");
});

test("journald gets each entry with the container's fields, and the parts of a long line", async () => {
  // This host's /run is its own.
  mkdirSync("/run/systemd/journal", { recursive: true });
  const received = receiveDatagrams("/run/systemd/journal/socket");
  const options = ["--log-driver", "journald", "--log-opt", "labels=shop.tier", "--label", "shop.tier=two\nlines"];
  await run("--name", "noted", ...options, "busybox", "sh", "-c", "exec >&2; echo oops; printf '%20000s\\n' end");
  await expect.poll(() => received().length).toBe(3);

  const { Id } = await engine.inspect("noted");
  const [whole, first, last] = received().map(fieldsOf);
  expect(whole).toMatchObject({
    MESSAGE: "oops",
    PRIORITY: "3",
    CONTAINER_ID: Id.slice(0, 12),
    CONTAINER_ID_FULL: Id,
    CONTAINER_NAME: "noted",
    CONTAINER_LOG_ORDINAL: "1",
    SYSLOG_IDENTIFIER: Id.slice(0, 12),
    IMAGE_NAME: "busybox",
    SHOP_TIER: "two\nlines",
  });
  expect(first).toMatchObject({ CONTAINER_PARTIAL_MESSAGE: "true", CONTAINER_PARTIAL_ORDINAL: "1" });
  expect(last).toMatchObject({ CONTAINER_PARTIAL_ID: first.CONTAINER_PARTIAL_ID, CONTAINER_PARTIAL_LAST: "true" });
  expect(first.MESSAGE + last.MESSAGE).toBe("end".padStart(20_000));
});

import { writeFileSync } from "node:fs";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { endpointOf } from "../../../core/logs/drivers/cloudwatch/client.ts";
import { AWS_TEST_ENV, cloudWatchMock, httpServer } from "../../support/collectors.ts";
import { eventually, numbered, setUp, temporaryFolder } from "./support.ts";

function setEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}
beforeEach(() => setEnv(AWS_TEST_ENV));
afterEach(() => vi.unstubAllEnvs());

const logsTo = ({ url }, options = {}) => {
  const required = { "awslogs-endpoint": url, "awslogs-region": "eu-west-1", "awslogs-group": "app", tag: "{{.Name}}" };
  return setUp({ Type: "awslogs", Config: { ...required, ...options } });
};
const NO_KEYS = { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" };
const issued = (key, lifeMs) => ({
  ...{ AccessKeyId: key, SecretAccessKey: `${key}-secret`, Token: "session" },
  Expiration: new Date(Date.now() + lifeMs).toISOString(),
});

test("batches and events keep to CloudWatch's limits, and a long line is one event if it fits", async () => {
  const mock = await cloudWatchMock();
  const [long, tooLong] = ["é".repeat(50_000), "x".repeat(1_200_000)];
  await logsTo(mock).print(`\n${long}\n${numbered(0, 10_500)}${tooLong}`);
  await eventually(() => mock.groups.app.web.join("").length).toBe(1_250_000 + numbered(0, 10_500).length - 10_500);
  const [first, ...rest] = mock.groups.app.web;
  expect(first).toBe(long);
  expect(`${rest.slice(0, 10_500).join("\n")}\n`).toBe(numbered(0, 10_500));
});

test.each([{ "awslogs-multiline-pattern": "^\\[" }, { "awslogs-datetime-format": "\\[%b %d, %Y %H:%M:%S\\]" }])(
  "%j joins lines into events",
  async (options) => {
    const mock = await cloudWatchMock();
    const events = ["[May 01, 2017 19:00:01] failed\n  at one\n\n", "[May 01, 2017 19:00:05] fine\n"];
    await logsTo(mock, options).print(events.join(""));
    await eventually(() => mock.groups.app.web).toEqual(events);
  },
);

test("the last event before a silence is sent after the flush interval", async () => {
  const mock = await cloudWatchMock();
  const run = await logsTo(mock, {
    "awslogs-multiline-pattern": "^A",
    "awslogs-force-flush-interval-seconds": "1",
  }).start();
  await run.stdout.write("A\nb\n");
  await eventually(() => mock.groups.app.web).toEqual(["A\nb\n"]);
  await run.exit();
});

test("groups and streams are created only as the options say", async () => {
  const mock = await cloudWatchMock({});
  await expect(logsTo(mock).start()).rejects.toThrow(
    /failed to create Cloudwatch log stream: .*ResourceNotFoundException/,
  );
  await logsTo(mock, { "awslogs-create-group": "true", "awslogs-stream": "named" }).print("one\n");
  await logsTo(mock, { "awslogs-stream": "named" }).print("two\n");
  await logsTo(mock, { "awslogs-create-stream": "false" }).print("nowhere\n");
  await logsTo(mock, { "awslogs-stream": "named", "awslogs-format": "json/emf" }).print("{}\n");
  await eventually(() => mock.groups).toEqual({ app: { named: ["one", "two", "{}"] } });
  expect(mock.requests.at(-1).headers["x-amzn-logs-format"]).toBe("json/emf");
});

test("in non-blocking mode a service that refuses fails no start, and gets the lines later", async () => {
  const mock = Object.assign(await cloudWatchMock(), { refusal: "Throttling" });
  const run = await logsTo(mock, { mode: "non-blocking", "awslogs-force-flush-interval-seconds": "1" }).start();
  await run.stdout.write("late\n");
  await eventually(() => mock.requests.length).toBeGreaterThan(1);
  mock.refusal = undefined;
  await eventually(() => mock.groups.app.web).toEqual(["late"]);
  await run.exit();
});

test("a stream that has been deleted is created again", async () => {
  const mock = await cloudWatchMock();
  const run = await logsTo(mock, { "awslogs-force-flush-interval-seconds": "1" }).start();
  mock.groups.app = {};
  await run.stdout.write("again\n");
  await eventually(() => mock.groups.app.web).toEqual(["again"]);
  await run.exit();
});

test("credentials come from a profile, and one that assumes a role is refused by name", async () => {
  const [mock, folder] = [await cloudWatchMock(), temporaryFolder()];
  const keys = (key) => `aws_access_key_id = ${key} # rotated\r\naws_secret_access_key=${key}-secret\r\n`;
  writeFileSync(`${folder}/credentials`, `\uFEFF[default]\r\n${keys("FILE")}; more\r\n[admin]\r\n${keys("ADMIN")}`);
  writeFileSync(`${folder}/config`, `[profile ops]\n${keys("OPS")}[profile admin]\nrole_arn = arn:aws:iam::1:role/a\n`);
  setEnv({ ...NO_KEYS, AWS_SHARED_CREDENTIALS_FILE: `${folder}/credentials`, AWS_CONFIG_FILE: `${folder}/config` });
  const startAs = (AWS_PROFILE) => {
    setEnv({ AWS_PROFILE });
    return logsTo(mock).print("");
  };
  await startAs("");
  await startAs("ops");
  await expect(startAs("admin")).rejects.toThrow("role_arn");
  await expect(startAs("nobody")).rejects.toThrow("no AWS profile named nobody");
  expect(mock.signers.map(({ key }) => key)).toEqual(["FILE", "OPS"]);
});

test("credentials from a container endpoint are renewed before they expire", async () => {
  const mock = await cloudWatchMock();
  const agent = await httpServer(({ headers }) =>
    headers.authorization === "let me" ? [200, issued(`TASK${agent.requests.length}`, 120_000)] : [403],
  );
  setEnv({
    ...NO_KEYS,
    AWS_CONTAINER_CREDENTIALS_FULL_URI: `${agent.url}/v2`,
    AWS_CONTAINER_AUTHORIZATION_TOKEN: "let me",
  });
  await logsTo(mock).print("line\n");
  await eventually(() => mock.signers).toMatchObject([{ key: "TASK1", token: "session" }, { key: "TASK2" }]);
});

test("on EC2 the region and the credentials are the instance's", async () => {
  const mock = await cloudWatchMock();
  const start = () => logsTo(mock, { "awslogs-region": "" }).print("line\n");
  setEnv(NO_KEYS);
  await expect(start()).rejects.toThrow("cannot determine region");
  await expect(logsTo(mock).start()).rejects.toThrow("no AWS credentials");

  const paths = {
    "placement/region": "ap-south-1",
    "iam/security-credentials/": "web\n",
    "iam/security-credentials/web": issued("ROLE", 3_600_000),
  };
  const metadata = await httpServer(({ method, url, headers }) => {
    if (method === "PUT") return [200, "ticket"];
    return headers["x-aws-ec2-metadata-token"] === "ticket"
      ? [200, paths[url.replace("/latest/meta-data/", "")]]
      : [401];
  });
  setEnv({ AWS_EC2_METADATA_SERVICE_ENDPOINT: metadata.url, AWS_EC2_METADATA_DISABLED: "" });
  await start();
  await eventually(() => mock.signers).toEqual(Array(2).fill({ key: "ROLE", region: "ap-south-1", token: "session" }));
  expect(metadata.requests.filter(({ url }) => url.endsWith("/web"))).toHaveLength(1);
});

test("a region names the service's host, and nothing else", async () => {
  expect(endpointOf("eu-west-1").href).toBe("https://logs.eu-west-1.amazonaws.com/");
  expect(endpointOf("cn-north-1").host).toBe("logs.cn-north-1.amazonaws.com.cn");
  await expect(logsTo(await cloudWatchMock(), { "awslogs-region": "a.test/" }).start()).rejects.toThrow(
    "not the name of a region",
  );
});

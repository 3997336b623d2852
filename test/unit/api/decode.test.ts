import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ContainerCreate } from "#core/api/container-requests";
import { decode, decodeJson, decodeQuery } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";

describe("JSON", () => {
  test("absent and null fields take their zero values, at every depth", () => {
    expect(decode(HostConfig, { LogConfig: null, Ulimits: [{ Name: "nofile" }], Sysctls: { a: null } })).toMatchObject({
      Binds: null,
      Memory: 0,
      Privileged: false,
      ConsoleSize: [0, 0],
      LogConfig: { Type: "", Config: null },
      Ulimits: [{ Name: "nofile", Hard: 0, Soft: 0 }],
      Sysctls: { a: "" },
    });
  });

  test("field names match in any case, but map keys keep theirs", () => {
    const decoded = decode(ContainerCreate, {
      IMAGE: "a",
      labels: { MixedCase: "x" },
      hostconfig: { autoremove: true },
      Novel: 1,
    });
    expect(decoded).toMatchObject({ Image: "a", Labels: { MixedCase: "x" }, HostConfig: { AutoRemove: true } });
    expect(decoded).not.toHaveProperty("Novel");
  });

  test("a lone string is a command of one word, but no other list", () => {
    expect(decode(ContainerCreate, { Cmd: "ls -l" }).Cmd).toEqual(["ls -l"]);
    expect(() => decode(ContainerCreate, { Env: "A=b" })).toThrow("invalid value for Env: expected array");
  });

  test("an error names the path of the wrong value", () => {
    expect(() => decode(ContainerCreate, { HostConfig: { Ulimits: [{ Soft: 1.5 }] } })).toThrow(
      "HostConfig.Ulimits[0].Soft",
    );
  });

  test("a byte-order mark is skipped", () => {
    expect(decodeJson(ContainerCreate, '\uFEFF{"Image":"a"}').Image).toBe("a");
  });

  test("any value is either read, and then reads the same again, or refused as invalid", async () => {
    const bodies = fc.dictionary(
      fc.constantFrom(...Object.keys(ContainerCreate.shape)),
      fc.jsonValue({ maxDepth: 2 }),
      { maxKeys: 2 },
    );
    const property = fc.property(bodies, (body) => {
      let decoded;
      try {
        decoded = decode(ContainerCreate, body);
      } catch (error) {
        return void expect(error.kind).toBe("invalid");
      }
      expect(decode(ContainerCreate, decoded)).toEqual(decoded);
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe("queries", () => {
  const Query = z.object({ all: queryFlag, t: z.int().optional(), tag: z.array(z.string()).default([]) });
  const read = (text) => decodeQuery(Query, new URLSearchParams(text));

  test.each(["", "0", "no", "False", "none"])("'%s' is false", (word) => expect(read(`all=${word}`).all).toBe(false));
  test.each(["1", "True", "off"])("'%s' is true", (word) => expect(read(`all=${word}`).all).toBe(true));

  test("numbers and repeated names are read by their type", () => {
    expect(read("t=-1&tag=a&tag=b")).toEqual({ all: false, t: -1, tag: ["a", "b"] });
    expect(read("t=").t).toBeUndefined();
    expect(() => read("t=1e3")).toThrow("invalid value for t");
  });
});

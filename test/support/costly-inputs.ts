// Requests whose senders try to pick their cost. Each gives the message that it was refused with.

import { tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { errorOf, filtersQuery } from "./api-client.ts";
import { jsonList, jsonMap } from "./json-inputs.ts";

export function tarOf(files) {
  const entries = Object.entries(files).flatMap(([path, text]) => {
    const content = Buffer.from(text);
    const entry = { path, type: "file", mode: 0o644, uid: 0, gid: 0, size: content.length, modified: 0n };
    return [tarHeader(entry), content, tarPadding(content.length)];
  });
  return Buffer.concat([...entries, tarEnd()]);
}

/** An archive for `docker load`, of an image without layers whose `config` is the given JSON text. */
export const archiveWithConfig = (config, copies = 1) =>
  tarOf({
    "manifest.json": jsonList(copies, '{"Config":"config.json","RepoTags":["costly:latest"]}'),
    "config.json": `{"architecture":"amd64","os":"linux","rootfs":{"type":"layers"},"config":${config}}`,
  });

const posting = (path, makeBody) => {
  let body;
  return async (engine) => {
    body ??= makeBody();
    return errorOf(await engine.api.post(path, body));
  };
};
const creating = (makeBody) => posting("/containers/create", makeBody);
const loading = (config, copies) => posting("/images/load", () => archiveWithConfig(config(), copies));
const building = (text) => posting("/build", () => tarOf({ Dockerfile: `FROM scratch\n${text}` }));

export const COSTLY_INPUTS = [
  ["a deeply nested body", creating(() => "[".repeat(4e6)), /nested more than 256/],
  ["a body of a million objects", creating(() => `{"Env":${jsonList(1e6, "{}")}}`), /more than 400000 values/],
  ["a body of wrong labels", creating(() => `{"Labels":${jsonMap(300_000, "1")}}`), /Labels.k0: expected string/],
  ["a valid body of many labels", creating(() => `{"Image":"none","Labels":${jsonMap(200_000, '""')}}`), /No such/],
  ["a config of wrong values", loading(() => `{"Env":${jsonList(390_000, "1")}}`), /Env\[0\]: expected string/],
  ["one large config many times", loading(() => `{"User":"${"a".repeat(4e6)}"}`, 1000), /add up to more than/],
  ["a variable that doubles", building(`ENV a=a\n${"ENV a=$a$a\n".repeat(100)}`), /longer than|add up to/],
  ["every port many times", building("EXPOSE 1-65535\n".repeat(1000)), /add up to more than/],
  [
    "many regular expressions",
    async (engine) => {
      const name = Array.from({ length: 10_000 }, (_, index) => `^x{900}${index}`);
      return (await engine.api.get(`/networks?${filtersQuery({ name })}`)).body.message;
    },
    /add up to more than|filters take more than/,
  ],
];

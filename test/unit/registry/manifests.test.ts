import { expect, test } from "vitest";
import { MEDIA, parseManifest } from "#core/registry";

const config = { digest: `sha256:${"a".repeat(64)}`, size: 2 };
const parse = (body) => parseManifest(Buffer.from(JSON.stringify(body)));

test("a manifest without a media type is OCI's", async () => {
  expect(await parse({ config, layers: null })).toMatchObject({
    kind: "image",
    mediaType: MEDIA.ociManifest,
    layers: [],
  });
  expect(await parse({ manifests: [] })).toMatchObject({ kind: "index", mediaType: MEDIA.ociIndex });
});

test.each([
  [{ schemaVersion: 1, fsLayers: [] }, /schema 1 is not supported/],
  [{ config, manifests: [] }, /both an index and an image/],
  [{ config, layers: [{ digest: "sha256:../../x", size: 1 }] }, /layers\[0\].digest: not a digest/],
  [{ config: { ...config, size: -1 } }, /config.size/],
  [{}, /neither/],
])("%j is refused", (body, cause) => expect(parse(body)).rejects.toThrow(cause));

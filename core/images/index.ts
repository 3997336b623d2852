export type { ImageHolder, ImageSource, Platform, RunnableImage } from "./contract.ts";
export { Images } from "./images.ts";
export { storeLayer } from "./layers/blobs.ts";
export { chainIdOf, type Layer, type LayerContent, MAX_LAYERS } from "./layers/layer.ts";
export type { LayerWorkspace } from "./layers/layer-store.ts";
export type { FetchedImage } from "./metadata/build-bases.ts";
export type { HistoryEntry, Image, ImageDocument } from "./metadata/image.ts";
export { parseTag } from "./metadata/names.ts";
export { TarReader } from "./tar-reader.ts";

import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import { readOne } from '../directory/directory.js';
import { photoSummaryList, versionInSummary } from '../directory/photo-summaries.js';
import { Entry } from '../ldap/entry.js';
import { PHOTO_ATTRIBUTES } from '../model/conventions.js';
import type { Graph } from './graph.js';
import { memoizePerModel } from './memoize.js';

export interface Photo {
  readonly bytes: Buffer;
  /** The media type, such as `image/jpeg`. */
  readonly type: string;
}

/** Users upload photos, so only formats that cannot contain a script are served. That excludes SVG. */
const SIGNATURES: readonly (readonly [type: string, start: RegExp])[] = [
  ['image/jpeg', /^ffd8ff/],
  ['image/png', /^89504e470d0a1a0a/],
  ['image/gif', /^474946383[79]61/],
  ['image/webp', /^52494646.{8}57454250/],
  ['image/avif', /^.{8}6674797061766966/],
  ['image/bmp', /^424d.{8}00000000/],
];

/** The media type, if the bytes are an image that may be served. */
export function imageTypeOf(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 12);
  return SIGNATURES.find(([, signature]) => signature.test(start))?.[0];
}

/** The first value of `jpegPhoto`, else of `thumbnailPhoto`, whose bytes are an image. */
export function loadPhoto(
  graph: Graph,
  person: Entry,
  isWanted?: (bytes: Buffer) => boolean,
): MaybePromise<Photo | null> {
  const lists = mapAll(graph.model.catalog.attributes(PHOTO_ATTRIBUTES), (type) =>
    graph.values(person, type),
  );
  return andThen(lists, (values) => {
    for (const bytes of values.flat()) {
      if (typeof bytes === 'string' || isWanted?.(bytes) === false) continue;
      const type = imageTypeOf(bytes);
      if (type) return { bytes, type };
    }
    return null;
  });
}

const summaryReads = memoizePerModel(({ catalog }) => {
  const types = catalog.attributes(PHOTO_ATTRIBUTES);
  return { types, attributeList: photoSummaryList(types.map(({ name }) => name)) };
});

/** The digest of the photo that `loadPhoto` would give. Unlike that, it brings no image into the cache. */
export function loadPhotoVersion(graph: Graph, person: Entry): MaybePromise<string | null> {
  const { types, attributeList } = summaryReads(graph.model);
  if (types.length === 0) return null;
  return andThen(readOne(graph.directory, person.dn, attributeList), (summaries) => {
    if (!(summaries instanceof Entry)) return null;
    for (const summary of types.flatMap(({ key }) => summaries.values(key)))
      if (typeof summary !== 'string' && imageTypeOf(summary)) return versionInSummary(summary);
    return null;
  });
}

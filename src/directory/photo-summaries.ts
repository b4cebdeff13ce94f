/**
 * A photo summary is the first bytes of an image, which show its format, followed by a digest of all of it. That is
 * enough to make the photo's URL. Summaries are made beneath the cache, which so keeps and invalidates them like any
 * other value, and never sees the images.
 */

import { digest } from '../common/digest.js';
import { andThen } from '../common/maybe-promise.js';
import { Entry, type Value, withoutOptions } from '../ldap/entry.js';
import { type AttributeList, attributeListFor } from './attribute-list.js';
import type { ReadResult } from './directory.js';
import type { Source } from './source.js';

/** In an attribute list, it asks for summaries in place of photos. It is never sent to a server. */
const MARKER = 'dirgraph-photo-summaries';
const HEADER_BYTES = 12;
const VERSION_LENGTH = 16;

export function photoSummaryList(attributes: readonly string[]): AttributeList {
  return attributeListFor(['objectClass', ...attributes, MARKER]);
}

/** The digest of an image that its URL carries. */
export function versionOfImage(image: Buffer): string {
  return digest(image, VERSION_LENGTH);
}

export function versionInSummary(summary: Buffer): string {
  return summary.toString('latin1', summary.length - VERSION_LENGTH);
}

function summaryOf(photo: Value): Value {
  if (typeof photo === 'string') return photo;
  // Padded with spaces, which complete no image's signature.
  const summary = Buffer.alloc(HEADER_BYTES + VERSION_LENGTH, ' ');
  photo.copy(summary, 0, 0, HEADER_BYTES);
  summary.write(versionOfImage(photo), HEADER_BYTES, 'latin1');
  return summary;
}

/** `photoAttributes` are the names of the attributes that hold images. */
export function withPhotoSummaries(source: Source, photoAttributes: readonly string[]): Source {
  const photoKeys = new Set(photoAttributes.map((name) => source.serverInfo.subschema.keyOf(name)));
  const summarize = (result: ReadResult): ReadResult =>
    result instanceof Entry
      ? Entry.of(
          result.dn,
          [...result.attributes].map(([key, { name, values }]) => [
            key,
            { name, values: photoKeys.has(withoutOptions(key)) ? values.map(summaryOf) : values },
          ]),
        )
      : result;
  return {
    ...source,
    open(readContext) {
      const inner = source.open(readContext);
      return {
        read(dns, attributeList, noCache) {
          if (!attributeList.attributes.includes(MARKER)) return inner.read(dns, attributeList, noCache);
          const stored = attributeListFor(attributeList.attributes.filter((name) => name !== MARKER));
          return andThen(inner.read(dns, stored, noCache), (results) => results.map(summarize));
        },
        findByValues: (lookup, values) => inner.findByValues(lookup, values),
        search: (search) => inner.search(search),
        compare: (dn, attribute, value) => inner.compare(dn, attribute, value),
        stream: inner.stream?.bind(inner),
      };
    },
  };
}

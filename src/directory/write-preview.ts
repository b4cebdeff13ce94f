/** Shows entries as a dry run would leave them. It lies beneath the hide rules and grants, so those still apply. */

import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, withoutOptions } from '../ldap/entry.js';
import { modified } from '../ldap/modifications.js';
import type { Subschema } from '../ldap/subschema.js';
import type { AttributeList } from './attribute-list.js';
import { type Directory, readOne, type ReadResult } from './directory.js';
import type { WritePreview } from './writer.js';

/** Only reads by DN see the previews. Searches and value lookups see the directory as it is. */
export function withPreviews(
  inner: Directory,
  previews: readonly WritePreview[],
  subschema: Subschema,
): Directory {
  function readPreviewed(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult> {
    const own = previews.filter((preview) => preview.dn.equals(dn));
    const [first] = own;
    if (!first) return readOne(inner, dn, attributeList);
    const keys = new Set(attributeList.attributes.map((name) => subschema.keyOf(name)));
    const changes = own
      .flatMap((preview) => preview.changes)
      .filter(({ name }) => keys.has(withoutOptions(subschema.keyOf(name))));
    return andThen(first.from ? readOne(inner, first.from, attributeList) : Entry.of(dn, []), (before) =>
      before instanceof Entry ? modified(before.at(first.dn), changes, subschema) : before,
    );
  }
  return {
    read: (dns, attributeList) => mapAll(dns, (dn) => readPreviewed(dn, attributeList)),
    findByValues: (...args) => inner.findByValues(...args),
    search: (search) => inner.search(search),
    compare: (...args) => inner.compare(...args),
  };
}

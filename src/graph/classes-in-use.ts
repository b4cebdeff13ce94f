/** Finds which object classes are in use, by searching repeatedly for a few entries of any class not yet seen. */

import { chunks } from '../common/lists.js';
import type { Directory } from '../directory/directory.js';
import { attributeListFor } from '../directory/attribute-list.js';
import type { ServerInfo } from '../directory/source.js';
import { DirgraphError, hasCode } from '../common/errors.js';
import { and, equal, type Filter, or } from '../ldap/filter.js';
import type { ObjectClass } from '../ldap/subschema.js';
import type { ClassesInUse } from '../model/classes.js';

const CLASSES_ONLY = attributeListFor(['objectClass']);
const ENTRIES_PER_PROBE = 20;
/** Servers index `objectClass`, but not all of them use the index for a very long OR. */
const CLASSES_PER_PROBE = 64;

/** How servers refuse a search as too costly. OpenDJ answers an unindexed one with `insufficientAccessRights`. */
const REFUSALS = ['insufficientAccessRights', 'unwillingToPerform', 'other'];

/** `warn` is called at most once, if the server refuses to search for some classes even one at a time. */
export async function findClassesInUse(
  directory: Directory,
  serverInfo: ServerInfo,
  warn: (message: string) => void,
): Promise<ClassesInUse> {
  const { subschema, vendor, baseDns } = serverInfo;
  const candidates = subschema.objectClasses.filter(
    (each) => each.kind !== 'abstract' && !vendor.isSystemClass(each),
  );
  const isCandidate = new Set(candidates);
  /** Each class that was seen, with every class that was seen on the same entry. */
  const seen = new Map<ObjectClass, Set<ObjectClass>>();
  /** The classes that the server refused to search for even one at a time, with its error. */
  const refused = new Map<ObjectClass, DirgraphError>();

  const recordClasses = (entryClasses: readonly ObjectClass[]): void => {
    const classes = entryClasses.flatMap((each) => [...each.lineage]).filter((each) => isCandidate.has(each));
    for (const each of classes) seen.set(each, new Set([...(seen.get(each) ?? []), ...classes]));
  };

  /** Reads a few entries that have any class in `wanted` and every class in `required`. */
  const probe = async (wanted: readonly ObjectClass[], required: readonly ObjectClass[]): Promise<void> => {
    const filter = and([...required.map(hasClass), or(wanted.map(hasClass))]);
    try {
      const results = await Promise.all(
        baseDns.map(async (base) =>
          directory.search({
            base,
            scope: 'sub',
            filter,
            attributeList: CLASSES_ONLY,
            limit: ENTRIES_PER_PROBE,
          }),
        ),
      );
      for (const entry of results.flatMap((found) => found.entries)) {
        recordClasses(entry.texts('objectclass').flatMap((name) => subschema.objectClass(name) ?? []));
      }
    } catch (error) {
      if (!(error instanceof DirgraphError)) throw error;
      const isRefusal = REFUSALS.includes(error.extensions.ldap?.name ?? '');
      if (!isRefusal && !hasCode(error, 'SIZE_LIMIT_EXCEEDED')) throw error;
      const middle = wanted.length >> 1;
      if (middle > 0) {
        await Promise.all([probe(wanted.slice(0, middle), required), probe(wanted.slice(middle), required)]);
      } else if (isRefusal && required.length === 0) {
        for (const each of wanted) refused.set(each, error);
      } else {
        // A search for one class that exceeds the size limit proves that the class is in use.
        recordClasses([...wanted, ...required]);
      }
    }
  };

  /** Probes until a round finds none of the classes that are still missing. */
  const probeRepeatedly = async (
    missing: () => ObjectClass[],
    required: ObjectClass[] = [],
  ): Promise<void> => {
    let before = Infinity;
    for (let wanted = missing(); wanted.length > 0 && wanted.length < before; wanted = missing()) {
      before = wanted.length;
      await probe(wanted, required);
    }
  };

  await Promise.all(
    chunks(candidates, CLASSES_PER_PROBE).map((chunk) =>
      probeRepeatedly(() => chunk.filter((each) => !seen.has(each) && !refused.has(each))),
    ),
  );

  const [reason] = refused.values();
  if (reason && refused.size > candidates.length / 2) {
    warn(
      `The directory refuses to search for the classes in use, so only the common classes become types. Index objectClass, or list other classes in schema.include. ${reason.message}`,
    );
  } else if (reason) {
    // Most classes can be searched for, so objectClass is indexed. The rest have too many entries for the index.
    const names = [...refused.keys()].map(({ name }) => name).sort();
    warn(
      `The directory refuses to search for all entries of ${names.join(', ')}, so these classes are taken to be in use, and listing them may fail. Raise its limits for the gateway's account. ${reason.message}`,
    );
    for (const each of refused.keys()) recordClasses([each]);
  }

  const ofKind = (kind: ObjectClass['kind']): ObjectClass[] =>
    candidates.filter((each) => each.kind === kind && seen.has(each));
  const structurals = ofKind('structural');
  const auxiliaries = ofKind('auxiliary');
  await Promise.all(
    auxiliaries.map((auxiliary) =>
      probeRepeatedly(() => structurals.filter((each) => !seen.get(auxiliary)?.has(each)), [auxiliary]),
    ),
  );
  return Object.fromEntries(
    structurals.map((structural) => [
      structural.name,
      auxiliaries.filter((each) => seen.get(structural)?.has(each)).map((each) => each.name),
    ]),
  );
}

function hasClass(objectClass: ObjectClass): Filter {
  return equal('objectClass', objectClass.name);
}

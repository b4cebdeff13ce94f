/**
 * The cache policy for reads by DN with one attribute list. A value is an entry, a referral, or null for no such
 * entry.
 */

import type { Settings } from '../../config/settings.js';
import { type ReadResult, Referral } from '../../directory/directory.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import { withoutSpellings } from '../../ldap/dn-key.js';
import { didYouMean } from '../../common/did-you-mean.js';
import { Entry } from '../../ldap/entry.js';
import { quote, SetupError } from '../../common/errors.js';
import type { ObjectClass, Subschema } from '../../ldap/subschema.js';
import { MEMBER_OF_KEYS } from '../../ldap/membership-attributes.js';
import { categoriesBehind } from './dependencies.js';
import { LinkTargets } from './link-targets.js';
import { memberOfChangedSince } from './member-of.js';
import type { PolicyContext } from './policy-context.js';
import { sameAttributes } from './change-impact.js';
import { compact, sizeOfEntry, sizeOfText } from '../size-estimate.js';
import type { CachePolicy } from '../tiers/cache-policy.js';

export type EntryPolicy = CachePolicy<Dn, ReadResult>;

/** An allowance for the parsed DN that an entry memoizes when one of its links is followed. */
const LINK_DN_BYTES = 130;

export function entryPolicy(attributeList: AttributeList, context: PolicyContext): EntryPolicy {
  const { identityKey, subschema, invalidationLog, settings, entryTtl, dynamicGroups } = context;
  const keys = attributeList.attributes.map((name) => subschema.keyOf(name));
  const memberOfKeys = keys.filter((key) => MEMBER_OF_KEYS.includes(key));
  // A change of an entry's children is recorded as a change to the entry itself.
  const categories = categoriesBehind(
    keys.filter((key) => !memberOfKeys.includes(key)),
    context,
  ).filter((category) => category !== 'children');
  const hasBackLinks = memberOfKeys.length + categories.length > 0;
  const detail = memberOfKeys.length > 0 ? 'members' : hasBackLinks ? 'entry' : undefined;
  const linkTargets = new LinkTargets(attributeList, subschema);
  const { subtrees } = invalidationLog;
  const mayBeExpanded = dynamicGroups?.mayBeExpanded(attributeList);

  const backLinksChangedSince = (version: number, entry: Entry): boolean =>
    categories.some((category) => invalidationLog.categoryChangedSince(version, category)) ||
    memberOfKeys.some((key) => memberOfChangedSince(version, entry, key, context));
  const linksChangedSince = (version: number, entry: Entry): boolean =>
    linkTargets.changedSince(version, entry, subtrees) ||
    (hasBackLinks && backLinksChangedSince(version, entry));

  return {
    id: `${identityKey} entry ${attributeList.key}`,
    cacheKeyOf: (dn) => dn.key,
    cacheKeyIn: (result) => (result instanceof Entry ? result.dn.key : undefined),
    async fetch(directory, dns) {
      const results = await directory.read(dns, attributeList);
      return results.map((result) => (result instanceof Entry ? compact(result) : result));
    },
    changedSince(version, dn, result) {
      if (version === invalidationLog.version) return false;
      if (invalidationLog.entryChangedSince(version, dn)) return true;
      if (result === undefined)
        return hasBackLinks || mayBeExpanded !== undefined || subtrees.anySince(version);
      if (!(result instanceof Entry)) return false;
      // Check the entry's own DN too. The server may have matched the requested DN to one with another key, as Active
      // Directory does when it ignores accents.
      if (!result.dn.equals(dn) && invalidationLog.entryChangedSince(version, result.dn)) return true;
      // A dynamic group's values come from other entries, so any change at all may have affected it.
      return linksChangedSince(version, result) || (mayBeExpanded?.(result) ?? false);
    },
    dnsBehind(dn, result) {
      if (!(result instanceof Entry)) return [dn.loose.key];
      const isSimple = categories.length === 0 && result.dn.equals(dn) && !mayBeExpanded?.(result);
      const linkKeys = isSimple ? linkTargets.keysForBuckets(result) : undefined;
      return linkKeys && [dn.loose.key, ...linkKeys];
    },
    updatesBehind: memberOfKeys.length > 0 ? 'group' : undefined,
    detailNeeded: () => detail,
    hasBackLinks: () => hasBackLinks,
    mayBeRewritten: (version, _dn, result) =>
      result instanceof Entry &&
      (linksChangedSince(version, result) ||
        // Groups may still list an entry that has just moved under its old DN, so their members prove nothing.
        (hasBackLinks && subtrees.includeSince(version, result.dn.loose.key))),
    ttl(result) {
      if (result === null) return settings.missTtl;
      // Do not cache an entry that is part of a key collision: a DN that was parsed before the collision was detected
      // still has the key that both entries shared.
      if (result instanceof Entry && withoutSpellings(result.dn.key) !== result.dn.key) return 0;
      return result instanceof Entry ? entryTtl(result) : settings.entryTtl.default;
    },
    size(result) {
      if (result instanceof Entry) return sizeOfEntry(result) + LINK_DN_BYTES;
      return result ? sizeOfText(result.urls.join()) : 0;
    },
    equals: (a, b) =>
      a instanceof Entry && b instanceof Entry && a.dn.text === b.dn.text && sameAttributes(a, b),
    pack(result, packer) {
      if (result instanceof Entry) packer.json(undefined).entry(result);
      else packer.json(result && result.urls);
    },
    unpack(unpacker, dn) {
      const urls = unpacker.json() as Referral['urls'] | null | undefined;
      return urls === undefined ? unpacker.entry(dn) : urls && new Referral(urls);
    },
  };
}

/** Makes a function that gives an entry's TTL. The most specific class wins; of two unrelated ones, the shorter TTL. */
export function ttlByClass(
  ttls: Settings['cache']['entryTtl'],
  subschema: Subschema,
): (entry: Entry) => number {
  const { default: defaultTtl, ...ttlsByClassName } = ttls;
  const rules = Object.entries(ttlsByClassName).map(([name, ttl]) => ({
    ruleClass: requireClass(name, subschema),
    ttl,
  }));
  if (rules.length === 0) return () => defaultTtl;
  return (entry) => {
    const classes = entry.texts('objectclass').map((name) => subschema.objectClass(name));
    const matching = rules.filter(({ ruleClass }) =>
      classes.some((entryClass) => entryClass?.lineage.has(ruleClass)),
    );
    const specific = matching.filter(
      ({ ruleClass }) =>
        !matching.some((other) => other.ruleClass !== ruleClass && other.ruleClass.lineage.has(ruleClass)),
    );
    return specific.length === 0 ? defaultTtl : Math.min(...specific.map(({ ttl }) => ttl));
  };
}

function requireClass(name: string, subschema: Subschema): ObjectClass {
  const match = subschema.objectClass(name);
  if (match) return match;
  const known = subschema.objectClasses.map((objectClass) => objectClass.name);
  throw new SetupError(
    `cache.entryTtl names ${quote(name)}, which is not a class in this directory.${didYouMean(name, known)}`,
  );
}

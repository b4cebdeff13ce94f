/**
 * Referential integrity and back links. They are kept if the LDIF came from a server that keeps them: Active Directory,
 * or any whose entries hold `memberOf`. Otherwise a write leaves other entries alone, as slapd does with no overlay.
 */

import type { Dn } from '../../../ldap/dn.js';
import { Entry, type Value } from '../../../ldap/entry.js';
import { equalityKey } from '../../../ldap/matching.js';
import { MEMBER_OF_KEYS, memberAttributeKeys } from '../../../ldap/membership-attributes.js';
import type { AttributeType } from '../../../ldap/subschema.js';
import { decode } from '../../../ldap/syntaxes.js';
import { holdsDns } from '../../../ldap/value-kinds.js';
import type { Vendor } from '../../../ldap/vendors.js';
import type { LdifContents } from '../ldif-directory.js';
import type { ChangeSet, Replacement } from './change-set.js';
import type { OperationalAttributes } from './operational-attributes.js';

const MEMBER_LINKS = memberAttributeKeys('dn');
/** The links that follow a move, and are removed by a delete. */
const LINKS = [...MEMBER_LINKS, 'manager', 'managedby', 'owner', 'secretary', 'seealso'];
/** Each back link, with the links that it mirrors. */
const BACK_LINKS = new Map<string, readonly string[]>([
  ...MEMBER_OF_KEYS.map((key) => [key, MEMBER_LINKS] as const),
  ['directreports', ['manager']],
  ['managedobjects', ['managedby']],
]);

interface LinkIntegrityOptions {
  readonly vendor: Vendor;
  /** The keys of the attributes that the LDIF's entries have. Only those back links are kept. */
  readonly usedKeys: ReadonlySet<string>;
  readonly operational: OperationalAttributes;
}

export class LinkIntegrity {
  private readonly links: readonly AttributeType[];
  private readonly backLinks: ReadonlyMap<AttributeType, readonly AttributeType[]>;
  private readonly operational: OperationalAttributes;

  constructor(
    private readonly contents: LdifContents,
    { vendor, usedKeys, operational }: LinkIntegrityOptions,
  ) {
    const isOn = vendor.derivesMemberOf ?? MEMBER_OF_KEYS.some((key) => usedKeys.has(key));
    const typesOf = (keys: readonly string[]): AttributeType[] =>
      keys
        .flatMap((key) => contents.subschema.attribute(key) ?? [])
        .filter(({ kind }) => isOn && holdsDns(kind));
    const backLinks = typesOf([...BACK_LINKS.keys()].filter((key) => usedKeys.has(key)));
    this.links = [...typesOf(LINKS), ...backLinks];
    this.backLinks = new Map(backLinks.map((type) => [type, typesOf(BACK_LINKS.get(type.key) ?? [])]));
    this.operational = operational;
    // Otherwise the first move or delete would take time in proportion to the directory.
    for (const type of this.links) contents.index.build(type);
  }

  /** Call it once the replacements are stored. */
  update(replacements: readonly Replacement[], changeSet: ChangeSet): void {
    this.followDns(replacements, changeSet);
    for (const { before, after } of replacements) {
      if (!after) continue;
      if (!before || before.dn.equals(after.dn)) this.mirrorLinksFrom(before, after, changeSet);
      if (!before?.dn.equals(after.dn)) this.mirrorLinksTo(after.dn, changeSet);
    }
  }

  /** Rewrites the links to moved entries, and removes those to deleted ones. */
  private followDns(replacements: readonly Replacement[], changeSet: ChangeSet): void {
    const gone = replacements.flatMap(({ before, after }) =>
      before && before.dn.text !== after?.dn.text ? { from: before.dn, to: after?.dn } : [],
    );
    const newDns = new Map(gone.map(({ from, to }) => [from.key, to]));
    for (const type of this.links) {
      for (const holder of new Set(gone.flatMap(({ from }) => this.entriesLinkingTo(from, type)))) {
        changeSet.rewrite(holder.dn, (entry) => {
          const followed = this.withNewDns(entry, type, newDns);
          // As on a server, a back link is not part of the entry's version.
          return this.backLinks.has(type) || followed === entry
            ? followed
            : this.operational.onModify(followed);
        });
      }
    }
  }

  /** `newDns` is by old DN key, with undefined for a deleted entry. */
  private withNewDns(entry: Entry, type: AttributeType, newDns: ReadonlyMap<string, Dn | undefined>): Entry {
    const held = entry.values(type.key);
    const keys = held.map((value) => this.targetKey(type, value));
    if (!keys.some((key) => newDns.has(key))) return entry;
    const unchanged = new Set(keys.filter((key) => !newDns.has(key)));
    const values = held.flatMap((value, at): Value[] => {
      const key = keys[at] ?? '';
      if (!newDns.has(key)) return [value];
      const to = newDns.get(key);
      // A `uniqueMember` value may end in a UID, which stays.
      const uid = String(value).slice(String(decode(type.kind, value)).length);
      return to && !unchanged.has(to.key) ? [to.text + uid] : [];
    });
    return withValues(entry, type, values);
  }

  /** Updates the back links of the entries that this one has begun or ceased to link to. */
  private mirrorLinksFrom(before: Entry | undefined, after: Entry, changeSet: ChangeSet): void {
    for (const [backLink, links] of this.backLinks) {
      const [was, is] = [this.targetsOf(before, links), this.targetsOf(after, links)];
      for (const [key, target] of [...was, ...is]) {
        if (was.has(key) === is.has(key)) continue;
        changeSet.rewrite(target, (entry) => this.withBackLink(entry, backLink, after.dn, is.has(key)));
      }
    }
  }

  /** Gives the entry at a new DN a back link for each link that named that DN already. */
  private mirrorLinksTo(dn: Dn, changeSet: ChangeSet): void {
    for (const [backLink, links] of this.backLinks) {
      for (const holder of links.flatMap((type) => this.entriesLinkingTo(dn, type)))
        changeSet.rewrite(dn, (entry) => this.withBackLink(entry, backLink, holder.dn, true));
    }
  }

  private withBackLink(entry: Entry, type: AttributeType, source: Dn, isLinked: boolean): Entry {
    const held = entry.values(type.key);
    const others = held.filter((value) => this.targetKey(type, value) !== source.key);
    const wasLinked = others.length < held.length;
    if (wasLinked === isLinked) return entry;
    return withValues(entry, type, isLinked ? [...others, source.text] : others);
  }

  /** The DNs in these attributes, by key. */
  private targetsOf(entry: Entry | undefined, links: readonly AttributeType[]): Map<string, Dn> {
    const texts = links.flatMap(({ key, kind }) => entry?.texts(key).map((text) => decode(kind, text)) ?? []);
    const dns = texts.flatMap((text) => this.contents.subschema.tryDn(String(text)) ?? []);
    return new Map(dns.map((dn) => [dn.key, dn]));
  }

  private entriesLinkingTo(dn: Dn, type: AttributeType): Entry[] {
    return this.contents.index.entriesWith(type.name, dn.text) ?? [];
  }

  private targetKey(type: AttributeType, value: Value): string {
    return equalityKey(type, value, this.contents.subschema) ?? '';
  }
}

function withValues(entry: Entry, { key, name }: AttributeType, values: readonly Value[]): Entry {
  const { attributes } = entry;
  if (values.length > 0) attributes.set(key, { name, values });
  else attributes.delete(key);
  return Entry.of(entry.dn, attributes);
}

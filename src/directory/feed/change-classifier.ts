/**
 * Turns what the server sent into the `Change` that listeners get. It finds the old DN of a renamed entry by the
 * entry's id, and removes DNs that lie outside the base DNs.
 */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { memberAttributeKeys } from '../../ldap/membership-attributes.js';
import type { Change, EntryChange, ServerInfo } from '../source.js';
import type { DnByIdIndex } from './dn-by-id-index.js';

/** A change as a feed method reports it, before it is classified. */
export interface RawChange {
  /** `changed` means modified or moved: the server does not say which. */
  readonly kind: 'added' | 'modified' | 'changed' | 'moved' | 'deleted';
  readonly dn: Dn;
  readonly id: string | undefined;
  readonly previousDn?: Dn | undefined;
  readonly entry?: Entry | undefined;
}

/** The member attributes from which servers derive `memberOf`. */
const MEMBER_OF_SOURCES = new Set(memberAttributeKeys('dn', 'url'));

export class ChangeClassifier {
  constructor(
    private readonly serverInfo: ServerInfo,
    private readonly dnById: DnByIdIndex,
  ) {}

  /** Records the entry's new DN, and returns the change to emit. Undefined if it affects nothing under the base DNs. */
  toChange(rawChange: RawChange): Change | undefined {
    const change = this.classify(rawChange);
    const { kind, dn, previousDn, entry } = change;
    const cameFromInside = previousDn && this.isServed(previousDn);
    if (this.isServed(dn)) {
      if (!previousDn || cameFromInside) return change;
      // The entry moved in from outside the base DNs. DNs from there are never revealed to callers.
      return { kind, dn, entry, outsideDn: previousDn };
    }
    if (cameFromInside) return { kind: 'deleted', dn: previousDn, outsideDn: dn };
    // A change outside the base DNs can still alter entries inside: a move or delete makes the server rewrite links
    // to the entry, and a change to a group alters its members' memberOf.
    if (kind === 'moved')
      return previousDn ? { kind: 'reset', limitedTo: [dn, previousDn] } : { kind: 'reset' };
    return kind === 'deleted' || this.mayBeGroup(entry) ? { kind: 'reset', limitedTo: [dn] } : undefined;
  }

  private classify({ kind, dn, id, previousDn, entry }: RawChange): EntryChange {
    const name = id === undefined ? undefined : this.dnById.update(id, kind === 'deleted' ? undefined : dn);
    const knownDn = (name !== undefined && this.serverInfo.subschema.tryDn(name)) || undefined;
    // slapd reports a move out of the search's scope as a delete under the new DN, so prefer the DN that we knew.
    if (kind === 'deleted') return { kind, dn: knownDn ?? dn, id };
    const oldDn = previousDn ?? (knownDn?.equals(dn) ? undefined : knownDn);
    // An add with a previous DN counts as a move: between two polls, an entry can be added, read and renamed.
    if (kind === 'modified' || (kind === 'added' && !oldDn)) return { kind, dn, entry };

    const hasSubordinates = entry?.texts('hassubordinates')[0];
    // An unknown leaf counts as modified: this process never read it, so it is not cached under another DN. An
    // unknown parent counts as moved, because its children may be cached under their old DNs.
    if (kind === 'changed' && !oldDn && (knownDn || hasSubordinates !== 'TRUE'))
      return { kind: 'modified', dn, entry };
    if (oldDn && hasSubordinates !== 'FALSE') this.dnById.moveChildren(knownDn ?? oldDn, dn);
    if (oldDn) return { kind: 'moved', dn, previousDn: oldDn, entry };
    // Where the server does not say whether the entry has children, the `RenameDetector` looks for them.
    return { kind: 'moved', dn, entry, isLeaf: hasSubordinates !== 'TRUE' };
  }

  private isServed(dn: Dn): boolean {
    return this.serverInfo.baseDns.some((base) => dn.isWithin(base));
  }

  /** True unless the entry's object classes are all known, and none of them allows a member attribute. */
  private mayBeGroup(entry: Entry | undefined): boolean {
    const classes =
      entry?.texts('objectclass').map((name) => this.serverInfo.subschema.objectClass(name)) ?? [];
    return (
      classes.length === 0 ||
      classes.some(
        (each) => !each || [...each.must, ...each.may].some(({ key }) => MEMBER_OF_SOURCES.has(key)),
      )
    );
  }
}

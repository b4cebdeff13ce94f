/** Makes changes of what a feed sees, with what is known of where entries were. */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Change, ServerInfo } from '../source.js';
import type { DnByIdIndex } from './dn-by-id-index.js';

export interface RawChange {
  /** `changed`: modified or moved, and the server does not say which. */
  readonly kind: 'added' | 'modified' | 'changed' | 'moved' | 'deleted';
  readonly dn: Dn;
  readonly id: string | undefined;
  readonly previousDn?: Dn | undefined;
  readonly entry?: Entry | undefined;
}

type EntryChange = Exclude<Change, { kind: 'reset' }>;

/** The attributes of a group that servers mirror in `memberOf`. */
const MIRRORED = new Set(['member', 'uniquemember', 'memberurl']);

export class ChangeClassifier {
  constructor(
    private readonly serverInfo: ServerInfo,
    private readonly dnById: DnByIdIndex,
  ) {}

  /** Undefined if nothing that is served can differ. */
  changeOf(rawChange: RawChange): Change | undefined {
    const change = this.classify(rawChange);
    const { kind, dn, previousDn, entry } = change;
    const cameFromInside = previousDn && this.serves(previousDn);
    if (this.serves(dn)) {
      if (!previousDn || cameFromInside) return change;
      // A name from outside the base DNs is not ours to tell.
      return { kind, dn, entry };
    }
    if (cameFromInside) return { kind: 'deleted', dn: previousDn };
    // Links to an entry outside, and the memberOf that a group outside gives, are on entries inside.
    return kind === 'moved' || kind === 'deleted' || this.mayBeGroup(entry) ? { kind: 'reset' } : undefined;
  }

  private classify({ kind, dn, id, previousDn, entry }: RawChange): EntryChange {
    const name = id === undefined ? undefined : this.dnById.update(id, kind === 'deleted' ? undefined : dn);
    const known = (name !== undefined && this.serverInfo.subschema.tryDn(name)) || undefined;
    // slapd reports a move out of its sight as a delete, under the new name.
    if (kind === 'deleted') return { kind, dn: known ?? dn };
    const before = previousDn ?? (known?.equals(dn) ? undefined : known);
    // Between two polls an entry can be added, read and renamed.
    if (kind === 'modified' || (kind === 'added' && !before)) return { kind, dn, entry };

    const children = entry?.texts('hassubordinates')[0];
    // An unknown leaf is in no answer under another name. The children of an unknown parent may be.
    if (kind === 'changed' && !before && (known || children !== 'TRUE'))
      return { kind: 'modified', dn, entry };
    if (before && children !== 'FALSE') this.dnById.moveChildren(known ?? before, dn);
    return { kind: 'moved', dn, previousDn: before, entry };
  }

  private serves(dn: Dn): boolean {
    return this.serverInfo.baseDns.some((base) => dn.isWithin(base));
  }

  private mayBeGroup(entry: Entry | undefined): boolean {
    const classes =
      entry?.texts('objectclass').map((name) => this.serverInfo.subschema.objectClass(name)) ?? [];
    return (
      classes.length === 0 ||
      classes.some((each) => !each || [...each.must, ...each.may].some(({ key }) => MIRRORED.has(key)))
    );
  }
}

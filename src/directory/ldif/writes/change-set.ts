import type { Dn } from '../../../ldap/dn.js';
import type { Entry } from '../../../ldap/entry.js';
import type { Change } from '../../source.js';
import type { LdifContents } from '../ldif-directory.js';
import type { PasswordStore } from '../password-store.js';

/** An entry before and after a write. An added one has no `before`, and a deleted one no `after`. */
export interface Replacement {
  readonly before: Entry | undefined;
  readonly after: Entry | undefined;
}

/** Stores what one write changes, so that the tree, the index and the passwords agree. Nothing here can be refused. */
export class ChangeSet {
  private readonly rewritten = new Map<string, Dn>();

  constructor(
    private readonly contents: LdifContents,
    private readonly passwords: PasswordStore,
  ) {}

  store({ before, after }: Replacement): void {
    const { tree, index } = this.contents;
    index.update(tree.replace(before, after), before);
    if (before && before.dn.key !== after?.dn.key) this.passwords.move(before.dn, after?.dn);
  }

  /** Changes an entry as a side effect of the write. Does nothing if there is none, or `change` returns the same one. */
  rewrite(dn: Dn, change: (entry: Entry) => Entry): void {
    const before = this.contents.tree.get(dn);
    const after = before && change(before);
    if (!after || after === before) return;
    this.store({ before, after });
    this.rewritten.set(dn.key, after.dn);
  }

  /** The write's own change, and then one for each other entry that was rewritten. Each has its entry as it is now. */
  changes(own: Exclude<Change, { kind: 'reset' }>): Change[] {
    const others = [...this.rewritten.values()]
      .filter((dn) => !dn.equals(own.dn))
      .map((dn) => ({ kind: 'modified' as const, dn }));
    return [own, ...others].map((change) => ({ ...change, entry: this.contents.tree.get(change.dn) }));
  }
}

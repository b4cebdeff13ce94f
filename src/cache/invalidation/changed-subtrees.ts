/**
 * The DNs that were recently deleted, moved from or moved to. Each stands for its whole subtree, and for the links into
 * it, which the server may rewrite without reporting it. All keys are loose DN keys.
 */

import { detachString } from '../../common/detach-string.js';

const MAX_SUBTREES = 100_000;

export class ChangedSubtrees {
  /** The version of the last change. */
  private lastVersion = 0;
  /** The changes up to this version have been forgotten, so any subtree may have been among them. */
  private forgottenVersion = 0;
  private changes: { readonly key: string; readonly version: number }[] = [];
  private readonly versionByKey = new Map<string, number>();

  add(dnKey: string, version: number): void {
    const key = detachString(dnKey);
    this.lastVersion = version;
    this.changes.push({ key, version });
    this.versionByKey.set(key, version);
    if (this.changes.length > MAX_SUBTREES) this.forgetOlderHalf();
  }

  /** Records deletes at DNs that nothing cached names. They affect only what depends on any delete. */
  addUnnamed(version: number): void {
    this.lastVersion = version;
  }

  anySince(version: number): boolean {
    return version < this.lastVersion;
  }

  /** Whether the DN with this key lies in a subtree that changed after `version`. */
  includeSince(version: number, key: string): boolean {
    if (version >= this.lastVersion) return false;
    if (version < this.forgottenVersion) return true;
    let start = 0;
    do {
      if (version < (this.versionByKey.get(key.slice(start)) ?? 0)) return true;
      start = key.indexOf(',', start) + 1;
    } while (start > 0);
    return false;
  }

  /** Whether `test` is true of a subtree that changed after `version`. Also true if some have been forgotten. */
  someSince(version: number, test: (key: string) => boolean): boolean {
    if (version < this.forgottenVersion) return true;
    for (let index = this.changes.length - 1; index >= 0; index--) {
      const change = this.changes[index];
      if (!change || change.version <= version) break;
      if (test(change.key)) return true;
    }
    return false;
  }

  private forgetOlderHalf(): void {
    for (const { key, version } of this.changes.splice(0, MAX_SUBTREES / 2)) {
      if (this.versionByKey.get(key) === version) this.versionByKey.delete(key);
      this.forgottenVersion = version;
    }
  }
}

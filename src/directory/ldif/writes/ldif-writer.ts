/**
 * The `Writer` over LDIF in memory. It accepts and refuses what slapd would, with the same result codes. A write is
 * checked in full before anything is stored, and runs without yielding, so it is atomic.
 */

import type { Dn } from '../../../ldap/dn.js';
import type { Entry } from '../../../ldap/entry.js';
import { namingChanges } from '../../../ldap/modifications.js';
import type { Vendor } from '../../../ldap/vendors.js';
import { toWriteError } from '../../server/writes/write-errors.js';
import type { Change, OperationTrace } from '../../source.js';
import type { Add, Delete, Modify, Move, SetPassword, Write, Writer, WriteResult } from '../../writer.js';
import type { LdifContents } from '../ldif-directory.js';
import type { MemoryPasswordPolicy } from '../password-policy.js';
import type { PasswordStore } from '../password-store.js';
import { applyChanges, checkChanges, newEntry } from './apply-changes.js';
import { ChangeSet, type Replacement } from './change-set.js';
import { checkEntry } from './check-entry.js';
import type { LinkIntegrity } from './link-integrity.js';
import { type OperationalAttributes, VERSION_ATTRIBUTE } from './operational-attributes.js';
import { Refusal } from './refusal.js';
import { hasValidRdn } from './valid-values.js';

export interface LdifWriterParts {
  readonly vendor: Vendor;
  readonly contents: LdifContents;
  readonly passwords: PasswordStore;
  readonly passwordPolicy: MemoryPasswordPolicy;
  readonly operational: OperationalAttributes;
  readonly links: LinkIntegrity;
  /** Called for each change, once the whole write is stored. */
  readonly report: (change: Change) => void;
}

const VERSION_KEY = VERSION_ATTRIBUTE.toLowerCase();

export class LdifWriter implements Writer {
  constructor(
    private readonly parts: LdifWriterParts,
    private readonly trace: OperationTrace | undefined,
  ) {}

  write(write: Write): Promise<WriteResult> {
    return new Promise((resolve) => resolve(this.writeNow(write)));
  }

  /** Stores what the password policy has recorded of a bind. */
  recordBind(before: Entry, after: Entry): void {
    this.commit({ kind: 'modified', dn: before.dn }, [
      { before, after: this.parts.operational.onModify(after) },
    ]);
  }

  private writeNow(write: Write): WriteResult {
    const startedAt = performance.now();
    try {
      if (write.kind === 'modify') return this.modify(write);
      if (write.kind === 'add') this.add(write);
      else if (write.kind === 'move') this.move(write);
      else if (write.kind === 'delete') this.delete(write);
      else this.setPassword(write);
      return {};
    } catch (error) {
      throw error instanceof Refusal
        ? toWriteError(write, error.result, this.parts.contents.subschema)
        : error;
    } finally {
      const milliseconds = performance.now() - startedAt;
      const target = { base: write.dn.text, scope: 'base', filter: '', entries: 0 } as const;
      this.trace?.operations.push({ operation: write.kind, ...target, startedAt, milliseconds });
    }
  }

  private add(write: Add): void {
    const { contents, operational } = this.parts;
    const { subschema, tree, baseDns } = contents;
    const { dn } = write;
    const entry = newEntry(write, subschema);
    this.check(entry, undefined);
    if (tree.referralAt(dn)) throw new Refusal('referral');
    if (tree.get(dn)) throw new Refusal('entryAlreadyExists');
    const stored = baseDns.some((base) => base.equals(dn)) ? dn : this.underParent(dn);
    const after = operational.withChildCount(operational.onAdd(entry.at(stored)), tree.countChildren(dn));
    this.commit({ kind: 'added', dn: stored }, [{ before: undefined, after }]);
  }

  private modify(write: Modify): WriteResult {
    const { contents, operational } = this.parts;
    const { subschema } = contents;
    // An idempotent change with no values names nothing to add or delete.
    const changes = write.changes.filter(({ values }) => !write.idempotent || values.length > 0);
    checkChanges(changes, subschema);
    const before = this.requireEntry(write);
    const { entry, applied } = applyChanges(before, { ...write, changes }, subschema);
    if (applied.length === 0) return { applied };
    this.check(entry, before);
    const after = operational.onModify(this.parts.passwordPolicy.onModify(before, entry));
    this.commit({ kind: 'modified', dn: after.dn }, [{ before, after }]);

    const counters = changes
      .filter(({ operation }) => operation === 'increment')
      .map(({ name }) => subschema.keyOf(name));
    if (counters.length === 0) return { applied };
    return { applied, incremented: after.only((key) => key === VERSION_KEY || counters.includes(key)) };
  }

  private move(write: Move): void {
    const { contents, operational } = this.parts;
    const { subschema, tree } = contents;
    const { dn, to, keepOldRdn } = write;
    if (!hasValidRdn(to, subschema)) throw new Refusal('invalidDNSyntax');
    if (to.isWithin(dn, 'children') || dn.isWithin(to, 'children')) throw new Refusal('unwillingToPerform');
    const before = this.requireEntry(write);
    const { parent } = before.dn;
    const newDn = parent && to.parent?.equals(parent) ? parent.child(to.rdns[0] ?? []) : this.underParent(to);
    if (tree.hasReferralUnder(dn)) throw new Refusal('affectsMultipleDSAs');

    const descendants = tree
      .subtree(dn)
      .filter((entry) => entry !== before)
      .map((entry) => ({
        before: entry,
        after: operational.onNewDn(entry.at(rebased(entry.dn, dn, newDn))),
      }));
    // A dump may hold entries beneath the new DN, even if it has none at it.
    const newDns = [newDn, ...descendants.map(({ after }) => after.dn)];
    if (!to.equals(dn) && newDns.some((each) => tree.get(each) ?? tree.referralAt(each)))
      throw new Refusal('entryAlreadyExists');

    const changes = [...(keepOldRdn ? [] : namingChanges(before.dn, 'delete')), ...namingChanges(to, 'add')];
    const { entry } = applyChanges(before.at(newDn), { changes, idempotent: true }, subschema);
    this.check(entry, before);
    const after = operational.onModify(operational.onNewDn(entry));
    this.commit({ kind: 'moved', dn: newDn, previousDn: before.dn }, [{ before, after }, ...descendants]);
  }

  private delete(write: Delete): void {
    const { tree } = this.parts.contents;
    const before = this.requireEntry(write);
    const { dn } = before;
    if (tree.countChildren(dn) > 0 || tree.hasReferralUnder(dn)) throw new Refusal('notAllowedOnNonLeaf');
    this.commit({ kind: 'deleted', dn }, [{ before, after: undefined }]);
  }

  private setPassword({ dn, oldPassword, newPassword }: SetPassword): void {
    const { passwords, passwordPolicy, operational } = this.parts;
    if (oldPassword !== undefined && !passwords.verify(dn, oldPassword))
      throw new Refusal('unwillingToPerform', 'cannot verify old password');
    const before = this.requireEntry({ dn });
    this.check(before, before, true);
    const after = operational.onModify(passwordPolicy.setPassword(before, newPassword));
    passwords.set(dn, newPassword);
    this.commit({ kind: 'modified', dn: before.dn }, [{ before, after }]);
  }

  private requireEntry({ dn, ifVersion }: Omit<Delete, 'kind'>): Entry {
    const { tree } = this.parts.contents;
    const entry = tree.get(dn);
    if (!entry) throw new Refusal(tree.referralAt(dn) ? 'referral' : 'noSuchObject');
    if (ifVersion !== undefined && entry.texts(VERSION_KEY)[0] !== ifVersion)
      throw new Refusal('assertionFailed');
    return entry;
  }

  /** The DN with its parent spelled as that is stored. Throws unless the parent can have children. */
  private underParent(dn: Dn): Dn {
    const parent = this.requireEntry({ dn: dn.parent ?? dn }).dn;
    if (this.parts.contents.tree.isAlias(parent)) throw new Refusal('aliasProblem');
    return parent.child(dn.rdns[0] ?? []);
  }

  private check(entry: Entry, before: Entry | undefined, setsPassword = false): void {
    const { vendor, contents, passwords } = this.parts;
    const hasPassword = before !== undefined && passwords.has(before.dn);
    checkEntry(
      { entry, hasPassword: hasPassword || setsPassword },
      before && { entry: before, hasPassword },
      {
        vendor,
        subschema: contents.subschema,
      },
    );
  }

  /** Stores the replacements, rewrites the entries that depend on them, and reports the changes. */
  private commit(change: Exclude<Change, { kind: 'reset' }>, replacements: readonly Replacement[]): void {
    const { contents, passwords, operational, links, report } = this.parts;
    const changeSet = new ChangeSet(contents, passwords);
    for (const replacement of replacements) changeSet.store(replacement);
    links.update(replacements, changeSet);
    for (const parent of change.kind === 'modified' ? [] : [change.dn.parent, change.previousDn?.parent]) {
      if (!parent) continue;
      changeSet.rewrite(parent, (entry) =>
        operational.withChildCount(entry, contents.tree.countChildren(parent)),
      );
    }
    for (const each of changeSet.changes(change)) report(each);
  }
}

/** The DN that a descendant of `from` has once `from` has moved to `to`. */
function rebased(dn: Dn, from: Dn, to: Dn): Dn {
  return dn.rdns.slice(0, -from.rdns.length).reduceRight((parent, rdn) => parent.child(rdn), to);
}

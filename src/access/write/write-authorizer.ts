/** Authorizes a whole write command before any of it is sent, against entries freshly read from the directory. */

import type { Directory } from '../../directory/directory.js';
import {
  type Add,
  type Modify,
  type Move,
  noSuchEntry,
  noVersions,
  type Sequence,
  type Step,
  type Update,
  type WriteCommand,
  type SetPassword,
  staleVersion,
  type Write,
} from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { ALWAYS } from '../../ldap/filter.js';
import { type Modification, modified, namingChanges } from '../../ldap/modifications.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { HideRules } from '../hide/hide-rules.js';
import { isOwnEntry } from '../same-entry.js';
import { forbidden, type EntryPermissions, type WritePermissions } from './write-permissions.js';
import { writableType } from './validate-write.js';

export interface WriteAuthorizerParts {
  readonly writePermissions: WritePermissions;
  readonly hideRules: HideRules;
  /** Bypasses the cache, hide rules and grants, and uses the bind identity that will make the write. */
  readonly directory: Directory;
  /** `limits.scan` */
  readonly scanLimit: number;
}

const NO_RULE = 'no rule with "can: write" covers it.';
const NEEDS_ALL_ATTRIBUTES = 'that requires a rule with "can: write" for all of its attributes.';
const NEEDS_ALL_DESCENDANTS = 'you may not write every entry beneath it.';
const WOULD_GAIN_RIGHTS = 'that would give you rights over it that you do not have now.';

export class WriteAuthorizer {
  private readonly model: Model;
  /** The entry that the command adds, as it would be. Later steps of a sequence are checked against this. */
  private added: EntryPermissions | undefined;

  constructor(private readonly parts: WriteAuthorizerParts) {
    this.model = parts.writePermissions.parts.model;
  }

  /** Returns the LDAP writes that carry out the command. Throws unless every one of them is allowed. */
  async authorize(requested: Exclude<WriteCommand, Sequence>): Promise<Write[]> {
    this.parts.writePermissions.requireWriteAccess();
    if (requested.kind === 'add') {
      await this.authorizeAdd(requested);
      return [requested];
    }
    const target = await this.requireVisibleEntry(requested.dn);
    // Use the DN as the directory spells it. The write then names exactly the entry that was authorized, in the
    // spelling that every replica's cache and tokens use.
    const command = { ...requested, dn: target.entry.dn };
    if (command.kind === 'password') {
      this.authorizePassword(command, target);
      return [command];
    }
    let descendants: Write[] = [];
    if (command.kind === 'modify') await this.authorizeModify(command, target);
    else if (command.kind === 'move') await this.authorizeMove(command, target);
    else if (!target.canWriteWholeEntry()) throw forbidden('delete', command, NEEDS_ALL_ATTRIBUTES);
    else if (command.kind === 'deleteTree') descendants = await this.descendantDeletes(command.dn);
    this.checkVersion(target, command.ifVersion);
    return [...descendants, command.kind === 'deleteTree' ? { ...command, kind: 'delete' } : command];
  }

  /** Returns the sequence with each DN as the directory spells it. Throws unless every step is allowed. */
  async authorizeSequence(sequence: Sequence): Promise<Sequence> {
    this.parts.writePermissions.requireWriteAccess();
    const [first, ...rest] = sequence.steps;
    const steps: [Step, ...Step[]] = [await this.authorizeStep(first)];
    for (const step of rest) steps.push(await this.authorizeStep(step));
    if (sequence.newUsername !== undefined) await this.requireFreeUsername(sequence.newUsername);
    return { ...sequence, steps };
  }

  /**
   * Works out an update's changes from the entry as it is now, and authorizes them. The caller needs no right to read
   * the values, since no result depends on a value that they chose.
   */
  async planUpdate(update: Update, isNotYetAdded = false): Promise<Modification[]> {
    const { dn, attributes } = update;
    const target = await this.requireVisibleEntry(dn);
    if (!target.isWritable) throw forbidden('change', target.entry, NO_RULE);
    this.requireWritableAttributes(
      target,
      attributes.map((name) => ({ name })),
    );
    const graph = this.parts.writePermissions.parts.openGraph();
    const entry = (isNotYetAdded ? null : await graph.entry(target.entry.dn)) ?? target.entry;
    const changes = update.changesFor(entry, await graph.passwordPolicies?.policyOf(entry));
    this.requireWritableAttributes(target, changes);
    await this.requireAllowedResult(target, modified(target.entry, changes, this.model.subschema), changes);
    return changes;
  }

  private async authorizeStep(step: Step): Promise<Step> {
    if (step.kind === 'add') {
      await this.authorizeAdd(step);
      return step;
    }
    const target = await this.requireVisibleEntry(step.dn);
    if (step.kind === 'update') await this.planUpdate(step, target === this.added);
    else if (step.kind === 'modify') await this.authorizeModify(step, target);
    else if (!step.isUndisclosed || target !== this.added) this.authorizePassword(step, target);
    return { ...step, dn: target.entry.dn };
  }

  /** Few servers keep usernames unique, and a second person with someone's username would stop them logging in. */
  private async requireFreeUsername(username: string): Promise<void> {
    const graph = this.parts.writePermissions.parts.openGraph();
    const holders = await graph.findByValues(graph.model.attributesFor.username, [username], 'Person');
    if (holders.length === 0) return;
    throw new DirgraphError('ALREADY_EXISTS', `The username ${quote(username)} is taken. Choose another.`);
  }

  private async authorizeAdd({ dn, attributes }: Add): Promise<void> {
    const changes = [
      ...attributes.map((attribute) => ({ ...attribute, operation: 'add' as const })),
      ...namingChanges(dn, 'add'),
    ];
    const entry = modified(Entry.of(dn, []), changes, this.model.subschema);
    this.requireVisibleDn(dn);
    const target = await this.parts.writePermissions.forResult(entry);
    if (!target.isWritable) throw forbidden('add', entry, NO_RULE);
    this.requireWritableAttributes(target, changes);
    await this.requireParent(dn);
    this.added = target;
  }

  private async authorizeModify({ changes, idempotent }: Modify, target: EntryPermissions): Promise<void> {
    if (!target.isWritable) throw forbidden('change', target.entry, NO_RULE);
    this.requireWritableAttributes(target, changes);
    // The result of an add, delete or increment reveals whether a value is present, so those need read access.
    const probing = idempotent ? [] : changes.filter(({ operation }) => operation !== 'replace');
    const unreadable = this.typesIn(probing).find((type) => !target.canRead(type));
    if (unreadable) {
      const hint = 'you cannot read it, so you can only replace it.';
      throw forbidden(`add, delete or increment ${unreadable.name} in`, target.entry, hint, unreadable.name);
    }
    await this.requireAllowedResult(target, modified(target.entry, changes, this.model.subschema), changes);
  }

  private async authorizeMove({ dn, to, keepOldRdn }: Move, target: EntryPermissions): Promise<void> {
    const { writePermissions, hideRules } = this.parts;
    const [dropped, added] = [namingChanges(dn, 'delete'), namingChanges(to, 'add')];
    const keepsParent = to.parent?.key === dn.parent?.key;
    this.requireVisibleDn(to);
    if (!keepsParent && !target.canWriteWholeEntry())
      throw forbidden('move', target.entry, NEEDS_ALL_ATTRIBUTES);
    this.requireWritableAttributes(target, [...dropped, ...added]);
    const renamed = target.entry.at(to);
    const result = modified(renamed, keepOldRdn ? added : [...dropped, ...added], this.model.subschema);
    const moved = await this.requireAllowedResult(target, result, [...dropped, ...added]);
    if (!keepsParent && !moved.canWriteWholeEntry())
      throw forbidden('move an entry to', result, NEEDS_ALL_ATTRIBUTES);
    if (!keepsParent) await this.requireParent(to);

    // Descendants move too, so each must be writable at its old and its new DN, and gain the caller nothing.
    if (!writePermissions.hasRules && !hideRules.hidesEntries) return;
    for (const before of await this.requireWritableDescendants(dn, 'move')) {
      const { entry } = before;
      const relativeRdns = entry.dn.rdns.slice(0, -dn.rdns.length);
      const newDn = relativeRdns.reduceRight((parent, rdn) => parent.child(rdn), to);
      const after = await writePermissions.forResult(entry.at(newDn), entry);
      if (!hideRules.isDnVisible(newDn) || !after.canWriteWholeEntry() || after.exceeds(before)) {
        throw forbidden('move', target.entry, NEEDS_ALL_DESCENDANTS);
      }
    }
  }

  private authorizePassword({ oldPassword }: SetPassword, target: EntryPermissions): void {
    if (target.canResetPassword()) return;
    if (!isOwnEntry(target.entry, this.parts.writePermissions.parts.caller)) {
      const hint = 'that requires a rule with "can: write" that names userPassword in its attributes.';
      throw forbidden('set the password of', target.entry, hint);
    }
    if (!target.canChangeOwnPassword()) throw forbidden('change the password of', target.entry, NO_RULE);
    if (oldPassword !== undefined) return;
    throw new DirgraphError('BAD_USER_INPUT', 'To change your own password, pass oldPassword too.');
  }

  /** A delete for each descendant, deepest first. */
  private async descendantDeletes(root: Dn): Promise<Write[]> {
    return (await this.requireWritableDescendants(root, 'delete'))
      .map(({ entry: { dn } }) => ({ kind: 'delete' as const, dn }))
      .sort((a, b) => b.dn.key.length - a.dn.key.length);
  }

  /** Throws unless the caller can see, and write the whole of, every descendant. The error names none of them. */
  private async requireWritableDescendants(root: Dn, action: string): Promise<EntryPermissions[]> {
    const { directory, scanLimit } = this.parts;
    const search = {
      base: root,
      scope: 'sub',
      filter: ALWAYS,
      attributeList: this.model.attributeLists.main,
    } as const;
    const found = await directory.search({ ...search, limit: scanLimit });
    if (found.more) {
      throw new DirgraphError(
        'LIMIT_EXCEEDED',
        `More than ${scanLimit} entries would have to be checked to ${action} ${quote(root.text)}. Do it in smaller parts, or raise limits.scan.`,
      );
    }
    const descendants = found.entries.filter(({ dn }) => !dn.equals(root));
    const all = await Promise.all(descendants.map((entry) => this.permissionsIfVisible(entry)));
    const allowed = all.filter((target): target is EntryPermissions => target?.canWriteWholeEntry() === true);
    if (allowed.length === all.length && found.referrals.length + found.warnings.length === 0) return allowed;
    throw forbidden(action, { dn: root }, NEEDS_ALL_DESCENDANTS);
  }

  private requireWritableAttributes(target: EntryPermissions, changes: readonly { name: string }[]): void {
    const refused = this.typesIn(changes).find((type) => !target.canWrite(type));
    if (refused) throw forbidden(`write ${refused.name} in`, target.entry, NO_RULE, refused.name);
  }

  /**
   * Checks the entry as the write would leave it. It must stay within the rule that allows the write, and must not
   * come under a rule that gives the caller more.
   */
  private async requireAllowedResult(
    before: EntryPermissions,
    result: Entry,
    changes: readonly Modification[],
  ): Promise<EntryPermissions> {
    const after = await this.parts.writePermissions.forResult(result, before.entry);
    if (!this.typesIn(changes).every((type) => after.canWrite(type))) {
      throw forbidden(
        'make this change to',
        before.entry,
        'the rule that lets you would no longer cover it.',
      );
    }
    if (after.exceeds(before)) throw forbidden('make this change to', before.entry, WOULD_GAIN_RIGHTS);
    return after;
  }

  /**
   * Checks `ifVersion` early. The server checks it again atomically, but a subtree delete writes its root last, when
   * the descendants would already be gone.
   */
  private checkVersion(target: EntryPermissions, ifVersion: string | undefined): void {
    if (ifVersion === undefined) return;
    const [type] = this.model.attributesFor.version;
    const [version] = type && target.canRead(type) ? target.entry.values(type.key) : [];
    if (version === undefined) throw noVersions();
    if (version !== ifVersion) throw staleVersion(target.entry.dn);
  }

  /** Checks the DN that an add or a move would create. */
  private requireVisibleDn(dn: Dn): void {
    const { hideRules } = this.parts;
    if (hideRules.isDnVisible(dn)) return;
    if (dn.parent && !hideRules.isDnVisible(dn.parent)) throw noSuchEntry(dn.parent);
    throw forbidden('write', { dn }, 'the gateway does not serve that name. Choose another.');
  }

  /** The parent must exist and not be hidden. It need not be readable: a rule may cover people but not their unit. */
  private async requireParent(dn: Dn): Promise<void> {
    const { parent } = dn;
    if (!parent || this.model.baseDns.some((base) => base.equals(dn))) return;
    const entry = await this.read(parent);
    if (!entry || !this.parts.hideRules.visibleEntry(entry)) throw noSuchEntry(parent);
  }

  private async requireVisibleEntry(dn: Dn): Promise<EntryPermissions> {
    if (this.added?.entry.dn.equals(dn)) return this.added;
    const entry = await this.read(dn);
    const target = entry && (await this.permissionsIfVisible(entry));
    if (!target) throw noSuchEntry(dn);
    return target;
  }

  private async read(dn: Dn): Promise<Entry | undefined> {
    if (!this.parts.hideRules.isDnVisible(dn)) return undefined;
    const [result] = await this.parts.directory.read([dn], this.model.attributeLists.main);
    // Rules and caches use DN keys. If the server resolved a spelling whose keys differ from the entry's, treat the
    // entry as not found.
    return result instanceof Entry && result.dn.loose.equals(dn.loose) ? result : undefined;
  }

  private async permissionsIfVisible(entry: Entry): Promise<EntryPermissions | undefined> {
    const { hideRules, writePermissions } = this.parts;
    const visible = hideRules.visibleEntry(entry);
    const target = visible && (await writePermissions.forEntry(visible));
    return target?.isVisible ? target : undefined;
  }

  private typesIn(changes: readonly { name: string }[]): AttributeType[] {
    return changes.map(({ name }) => writableType(name, this.model.catalog));
  }
}

/** Decides an order before any of it is sent, on entries as the directory has them now. */

import type { Directory } from '../../directory/directory.js';
import {
  type Add,
  type Modify,
  type Move,
  noSuchEntry,
  noVersions,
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
  /** Unguarded, past the cache, and as whoever will write. */
  readonly directory: Directory;
  /** `limits.scan` */
  readonly maxListed: number;
}

const NO_RULE = 'no rule with "can: write" covers it.';
const NOT_WHOLE = 'that takes a rule with "can: write" for all of its attributes.';
const NOT_ALL_BENEATH = 'not every entry beneath it is yours to write.';
const GAINS = 'that would give you rights over it that you do not have now.';

export class WriteAuthorizer {
  private readonly model: Model;

  constructor(private readonly parts: WriteAuthorizerParts) {
    this.model = parts.writePermissions.parts.model;
  }

  /** The writes that carry the order out, if every one of them is allowed. */
  async allow(given: WriteCommand): Promise<Write[]> {
    this.parts.writePermissions.requireAny();
    if (given.kind === 'add') {
      await this.add(given);
      return [given];
    }
    const hold = await this.find(given.dn);
    // The write names the very entry that was judged, in the spelling that every gateway's cache and tokens go by.
    const order = { ...given, dn: hold.entry.dn };
    if (order.kind === 'password') {
      this.password(order, hold);
      return [order];
    }
    let beneath: Write[] = [];
    if (order.kind === 'modify') await this.modify(order, hold);
    else if (order.kind === 'move') await this.move(order, hold);
    else if (!hold.writesWhole()) throw forbidden('delete', order, NOT_WHOLE);
    else if (order.kind === 'deleteTree') beneath = await this.deletesBeneath(order.dn);
    this.checkVersion(hold, order.ifVersion);
    return [...beneath, order.kind === 'deleteTree' ? { ...order, kind: 'delete' } : order];
  }

  private async add({ dn, attributes }: Add): Promise<void> {
    const changes = [
      ...attributes.map((attribute) => ({ ...attribute, operation: 'add' as const })),
      ...namingChanges(dn, 'add'),
    ];
    const entry = modified(Entry.of(dn, []), changes, this.model.subschema);
    this.requirePlace(dn);
    const hold = await this.parts.writePermissions.overResult(entry);
    if (!hold.isWritable) throw forbidden('add', entry, NO_RULE);
    this.requireWrites(hold, changes);
    await this.requireParent(dn);
  }

  private async modify({ changes, idempotent }: Modify, hold: EntryPermissions): Promise<void> {
    if (!hold.isWritable) throw forbidden('change', hold.entry, NO_RULE);
    this.requireWrites(hold, changes);
    // The server's answer to anything but a replace tells whether a value is there.
    const probing = idempotent ? [] : changes.filter(({ operation }) => operation !== 'replace');
    const unread = this.typesIn(probing).find((type) => !hold.reads(type));
    if (unread) {
      const hint = 'you cannot read it, so you can only replace it.';
      throw forbidden(`add, delete or increment ${unread.name} in`, hold.entry, hint, unread.name);
    }
    await this.requireResult(hold, modified(hold.entry, changes, this.model.subschema), changes);
  }

  private async move({ dn, to, keepOldRdn }: Move, hold: EntryPermissions): Promise<void> {
    const { writePermissions, hideRules } = this.parts;
    const [dropped, added] = [namingChanges(dn, 'delete'), namingChanges(to, 'add')];
    const staysInPlace = to.parent?.key === dn.parent?.key;
    this.requirePlace(to);
    if (!staysInPlace && !hold.writesWhole()) throw forbidden('move', hold.entry, NOT_WHOLE);
    this.requireWrites(hold, [...dropped, ...added]);
    const renamed = hold.entry.at(to);
    const result = modified(renamed, keepOldRdn ? added : [...dropped, ...added], this.model.subschema);
    const there = await this.requireResult(hold, result, [...dropped, ...added]);
    if (!staysInPlace && !there.writesWhole()) throw forbidden('move an entry to', result, NOT_WHOLE);
    if (!staysInPlace) await this.requireParent(to);

    if (!writePermissions.hasRules && !hideRules.hidesEntries) return;
    for (const before of await this.holdsBeneath(dn, 'move')) {
      const { entry } = before;
      const own = entry.dn.rdns.slice(0, -dn.rdns.length);
      const newDn = own.reduceRight((parent, rdn) => parent.child(rdn), to);
      const after = await writePermissions.overResult(entry.at(newDn), entry);
      if (!hideRules.isDnVisible(newDn) || !after.writesWhole() || after.exceeds(before)) {
        throw forbidden('move', hold.entry, NOT_ALL_BENEATH);
      }
    }
  }

  private password({ oldPassword }: SetPassword, hold: EntryPermissions): void {
    if (hold.resetsPassword()) return;
    if (!isOwnEntry(hold.entry, this.parts.writePermissions.parts.caller)) {
      const hint = 'that takes a rule with "can: write" that names userPassword in its attributes.';
      throw forbidden('set the password of', hold.entry, hint);
    }
    if (!hold.changesOwnPassword()) throw forbidden('change the password of', hold.entry, NO_RULE);
    if (oldPassword !== undefined) return;
    throw new DirgraphError('BAD_USER_INPUT', 'To change your own password, pass oldPassword too.');
  }

  /** Deepest first. */
  private async deletesBeneath(top: Dn): Promise<Write[]> {
    return (await this.holdsBeneath(top, 'delete'))
      .map(({ entry: { dn } }) => ({ kind: 'delete' as const, dn }))
      .sort((a, b) => b.dn.key.length - a.dn.key.length);
  }

  /** Refuses unless the caller sees, and may write the whole of, every one. The refusal names none of them. */
  private async holdsBeneath(top: Dn, deed: string): Promise<EntryPermissions[]> {
    const { directory, maxListed } = this.parts;
    const search = {
      base: top,
      scope: 'sub',
      filter: ALWAYS,
      attributeList: this.model.attributeLists.main,
    } as const;
    const found = await directory.search({ ...search, limit: maxListed });
    if (found.more) {
      throw new DirgraphError(
        'LIMIT_EXCEEDED',
        `More than ${maxListed} entries would have to be checked to ${deed} ${quote(top.text)}. Take it in parts, or raise limits.scan.`,
      );
    }
    const beneath = found.entries.filter(({ dn }) => !dn.equals(top));
    const holds = await Promise.all(beneath.map((entry) => this.holdIfSeen(entry)));
    const allowed = holds.filter((hold): hold is EntryPermissions => hold?.writesWhole() === true);
    if (allowed.length === holds.length && found.referrals.length + found.warnings.length === 0)
      return allowed;
    throw forbidden(deed, { dn: top }, NOT_ALL_BENEATH);
  }

  private requireWrites(hold: EntryPermissions, changes: readonly Modification[]): void {
    const refused = this.typesIn(changes).find((type) => !hold.writes(type));
    if (refused) throw forbidden(`write ${refused.name} in`, hold.entry, NO_RULE, refused.name);
  }

  /** A write may take an entry neither out of the rule that allows it, nor into a wider one. */
  private async requireResult(
    before: EntryPermissions,
    result: Entry,
    changes: readonly Modification[],
  ): Promise<EntryPermissions> {
    const after = await this.parts.writePermissions.overResult(result, before.entry);
    if (!this.typesIn(changes).every((type) => after.writes(type))) {
      throw forbidden(
        'make this change to',
        before.entry,
        'the rule that lets you would no longer cover it.',
      );
    }
    if (after.exceeds(before)) throw forbidden('make this change to', before.entry, GAINS);
    return after;
  }

  /** The server checks it again, atomically. This spares the entries of a tree whose top has changed. */
  private checkVersion(hold: EntryPermissions, ifVersion: string | undefined): void {
    if (ifVersion === undefined) return;
    const [type] = this.model.attributesFor.version;
    const [version] = type && hold.reads(type) ? hold.entry.values(type.key) : [];
    if (version === undefined) throw noVersions();
    if (version !== ifVersion) throw staleVersion(hold.entry.dn);
  }

  private requirePlace(dn: Dn): void {
    const { hideRules } = this.parts;
    if (hideRules.isDnVisible(dn)) return;
    if (dn.parent && !hideRules.isDnVisible(dn.parent)) throw noSuchEntry(dn.parent);
    throw forbidden('write', { dn }, 'the gateway does not serve that name. Choose another.');
  }

  /** A rule may cover the people in a unit and not the unit, so the caller need not be able to read it. */
  private async requireParent(dn: Dn): Promise<void> {
    const { parent } = dn;
    if (!parent || this.model.baseDns.some((base) => base.equals(dn))) return;
    const entry = await this.read(parent);
    if (!entry || !this.parts.hideRules.view(entry)) throw noSuchEntry(parent);
  }

  private async find(dn: Dn): Promise<EntryPermissions> {
    const entry = await this.read(dn);
    const hold = entry && (await this.holdIfSeen(entry));
    if (!hold) throw noSuchEntry(dn);
    return hold;
  }

  private async read(dn: Dn): Promise<Entry | undefined> {
    if (!this.parts.hideRules.isDnVisible(dn)) return undefined;
    const [result] = await this.parts.directory.read([dn], this.model.attributeLists.main);
    // Rules and caches go by the DN's keys, so a spelling that only the server takes for this entry names none.
    return result instanceof Entry && result.dn.loose.equals(dn.loose) ? result : undefined;
  }

  private async holdIfSeen(entry: Entry): Promise<EntryPermissions | undefined> {
    const { hideRules, writePermissions } = this.parts;
    const shown = hideRules.view(entry);
    const hold = shown && (await writePermissions.over(shown));
    return hold?.isSeen ? hold : undefined;
  }

  private typesIn(changes: readonly Modification[]): AttributeType[] {
    return changes.map(({ name }) => writableType(name, this.model.catalog));
  }
}

/**
 * Checks authorized writes without sending them: that entries exist or do not, and that the schema allows the result.
 * The checks are those that LDIF in memory makes, so a refusal is the error that slapd's would be.
 */

import { attributeListFor, DN_ONLY } from '../../directory/attribute-list.js';
import { type Directory, readOne } from '../../directory/directory.js';
import { applyChanges, checkChanges, newEntry } from '../../directory/ldif/writes/apply-changes.js';
import { checkEntry } from '../../directory/ldif/writes/check-entry.js';
import { Refusal } from '../../directory/ldif/writes/refusal.js';
import { hasValidRdn } from '../../directory/ldif/writes/valid-values.js';
import { toWriteError } from '../../directory/server/writes/write-errors.js';
import type { Add, Modify, Move, Write, WritePreview, Writer, WriteResult } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import { type Modification, namingChanges } from '../../ldap/modifications.js';
import type { Model } from '../../model/model.js';

/** Stands in for the directory's writer during one mutation. Each write sees the effect of the earlier ones. */
export class DryRunWriter implements Writer {
  readonly previews: WritePreview[] = [];
  /** Whether a password would have been set. None is ever checked. */
  hasPassword = false;
  /** By DN key. Null for a deleted entry. */
  private readonly written = new Map<string, Entry | null>();

  /** `directory` bypasses the cache, hide rules and grants. */
  constructor(
    private readonly directory: Directory,
    private readonly model: Model,
  ) {}

  async write(write: Write): Promise<WriteResult> {
    try {
      if (write.kind === 'modify') return await this.modify(write);
      if (write.kind === 'add') await this.add(write);
      else if (write.kind === 'move') await this.move(write);
      else if (write.kind === 'delete') await this.delete(write.dn);
      else this.hasPassword = true;
      return {};
    } catch (error) {
      throw error instanceof Refusal ? toWriteError(write, error.result, this.model.subschema) : error;
    }
  }

  private async add(write: Add): Promise<void> {
    const entry = newEntry(write, this.model.subschema);
    this.check(entry, undefined);
    await this.requireFree(write.dn);
    const changes = [...entry.attributes.values()].map((each) => ({
      ...each,
      operation: 'replace' as const,
    }));
    this.record(entry, undefined, changes);
  }

  private async modify(write: Modify): Promise<WriteResult> {
    const { subschema } = this.model;
    const changes = write.changes.filter(({ values }) => !write.idempotent || values.length > 0);
    checkChanges(changes, subschema);
    const before = await this.load(write.dn, changes);
    const { entry, applied } = applyChanges(before, { ...write, changes }, subschema);
    this.check(entry, before);
    this.record(entry, before.dn, applied);
    return { applied };
  }

  private async move({ dn, to, keepOldRdn }: Move): Promise<void> {
    const { subschema } = this.model;
    if (!hasValidRdn(to, subschema)) throw new Refusal('invalidDNSyntax');
    if (!to.equals(dn)) await this.requireFree(to);
    const changes = [...(keepOldRdn ? [] : namingChanges(dn, 'delete')), ...namingChanges(to, 'add')];
    const before = await this.load(dn, changes);
    const { entry, applied } = applyChanges(before.at(to), { changes, idempotent: true }, subschema);
    this.check(entry, before);
    this.record(entry, dn, applied);
  }

  private async delete(dn: Dn): Promise<void> {
    // With one more than have been deleted so far, any child that would remain is among them.
    const limit = this.written.size + 1;
    const search = { base: dn, scope: 'one', filter: ALWAYS, attributeList: DN_ONLY, limit } as const;
    const { entries } = await this.directory.search(search);
    if (entries.some((child) => this.written.get(child.dn.key) !== null))
      throw new Refusal('notAllowedOnNonLeaf');
    this.written.set(dn.key, null);
  }

  /** The entry's user attributes, and any operational ones that the changes name. */
  private async load(dn: Dn, changes: readonly Modification[]): Promise<Entry> {
    const { attributeLists, subschema } = this.model;
    const changed = changes.flatMap(({ name }) => subschema.attribute(name)?.name ?? []);
    const attributeList = attributeListFor([...attributeLists.userAttributes.attributes, ...changed]);
    const entry = this.written.get(dn.key) ?? (await readOne(this.directory, dn, attributeList));
    if (entry instanceof Entry) return entry;
    throw new Refusal('noSuchObject');
  }

  private async requireFree(dn: Dn): Promise<void> {
    if (await readOne(this.directory, dn, DN_ONLY)) throw new Refusal('entryAlreadyExists');
  }

  private check(entry: Entry, before: Entry | undefined): void {
    const hasPassword = false;
    checkEntry({ entry, hasPassword }, before && { entry: before, hasPassword }, this.model.serverInfo);
  }

  private record(entry: Entry, from: Dn | undefined, changes: readonly Modification[]): void {
    this.written.set(entry.dn.key, entry);
    this.previews.push({ dn: entry.dn, from, changes });
  }
}

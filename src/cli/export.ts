/** `dirgraph export`: entries or memberships, as the operator sees them, straight from the directory. */

import { HideRules } from '../access/hide/hide-rules.js';
import { findMissingSubtrees } from '../access/missing-subtrees.js';
import { filterWarnings } from '../graph/conditions/filter-warnings.js';
import { MEMBER_OUTSIDE_BASE } from '../graph/membership/warnings.js';
import { checkedFilter } from '../graphql/inputs/list-arguments.js';
import { DirgraphError, SetupError, type Warning } from '../common/errors.js';
import { loadClassesInUse, buildModel, openSource, readSnapshotForLdif } from '../server/bootstrap.js';
import { exportEntries } from './export/entries.js';
import { exportMemberships } from './export/memberships.js';
import { Output, OutputClosed } from './export/output.js';
import { ExportReader } from './export/reader.js';
import type { Setup } from './set-up.js';

export interface ExportOptions {
  readonly filter?: string;
  readonly attributes?: string;
  readonly format?: 'ldif' | 'jsonl' | 'csv';
  readonly memberships?: boolean;
  readonly nested?: boolean;
}

/** One connection holds the list of groups open while others page through their members. */
const MIN_CONNECTIONS = 2;
const MAX_WARNINGS = 20;

export async function runExport(options: ExportOptions, { settings: given, log }: Setup): Promise<void> {
  const { format, memberships, nested = false } = options;
  if (nested && !memberships) throw new SetupError('--nested goes with --memberships.');
  if (memberships && format === 'ldif') throw new SetupError('--memberships takes --format csv or jsonl.');
  const pool = { ...given.ldap.pool, size: Math.max(given.ldap.pool.size, MIN_CONNECTIONS) };
  const settings = { ...given, ldap: { ...given.ldap, pool } };

  let warnings = 0;
  let incompleteReason: string | undefined;
  const warn = (warning: Warning): void => {
    // No warning is needed: such a member gets a row with the status `elsewhere`.
    if (warning === MEMBER_OUTSIDE_BASE) return;
    const { code, message, dn } = warning;
    if (code === 'INCOMPLETE' || code === 'INVALID_DN') incompleteReason ??= message;
    if (++warnings <= MAX_WARNINGS) log.warn({ dn }, message);
  };

  // On a server, ignore `schema.snapshot`, which would omit every attribute that was defined after it was saved.
  const source = await openSource(settings, log, readSnapshotForLdif(settings));
  const output = new Output(memberships ? 'rows' : 'entries');
  try {
    const model = buildModel(source.serverInfo, await loadClassesInUse(source, log), settings);
    const filter = asUsageError(() => checkedFilter(model, options.filter ?? ''));
    filterWarnings(model, filter).forEach(warn);
    const hideRules = new HideRules(model, settings.hide, await findMissingSubtrees(source, settings.hide));
    const reader = new ExportReader({
      directory: source.open({ warn }),
      model,
      hideRules,
      limits: settings.limits,
      warn,
    });
    if (memberships)
      await exportMemberships(reader, output, {
        filter,
        nested,
        attributes: options.attributes,
        asCsv: format !== 'jsonl',
      });
    else
      await exportEntries(reader, output, {
        filter,
        attributes: options.attributes,
        format: format ?? 'ldif',
      });
    if (incompleteReason !== undefined) throw new DirgraphError('DIRECTORY_ERROR', incompleteReason);
  } catch (error) {
    if (error instanceof OutputClosed) return;
    if (!(error instanceof DirgraphError)) throw error;
    throw new DirgraphError(
      error.code,
      `The export is incomplete, with ${output.summary} written. ${error.message}`,
    );
  } finally {
    output.end();
    if (warnings > MAX_WARNINGS) log.warn(`${warnings - MAX_WARNINGS} more warnings are not shown.`);
    await source.close();
  }
}

function asUsageError<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof DirgraphError
      ? new SetupError(`--filter: ${error.message.replace(/^filter, /, '')}`)
      : error;
  }
}

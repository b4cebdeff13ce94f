/** Runs the checks in order. Each runs unless one that it depends on has failed. */

import { Policy } from '../../access/policy.js';
import { hasServer } from '../../config/addresses.js';
import type { Settings } from '../../config/settings.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Source } from '../../directory/source.js';
import { buildSchema } from '../../graphql/schema.js';
import { hasCode, quote } from '../../common/errors.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { ClassesInUse } from '../../model/classes.js';
import type { Model } from '../../model/model.js';
import {
  loadClassesInUse,
  buildModel,
  openSource,
  readConfiguredSnapshot,
  readSnapshotForLdif,
} from '../../server/bootstrap.js';
import { checkSignIn, checkWrites } from './accounts.js';
import { checkFeed } from './change-feed.js';
import { checkConnections } from './connections.js';
import { type Check, failure, type Finding, collectingLog } from './finding.js';
import { checkIndexes } from './indexes.js';
import { checkNamedEntries } from './named-entries.js';
import { checkMembership } from './membership.js';
import { checkRedis } from './redis.js';
import { checkSizeLimits } from './size-limits.js';

const SERVER_CHECKS = ['Base DN', 'Schema', 'Size limits', 'Indexes', 'Change feed'] as const;

export async function* runChecks(settings: Settings): AsyncGenerator<Finding> {
  if (settings.schema.snapshot !== undefined) yield checkSnapshot(settings);
  if (!hasServer(settings.ldap)) {
    yield* checkSource(settings);
  } else {
    const url = yield* checkConnections(settings);
    if (url.length > 0) yield* checkSource({ ...settings, ldap: { ...settings.ldap, url } });
    else yield* skipped(SERVER_CHECKS, 'It needs a bound connection.');
  }
  yield await checkRedis(settings).catch((error: unknown) => failure('Redis', error));
}

function checkSnapshot(settings: Settings): Finding {
  try {
    readConfiguredSnapshot(settings);
    const message = 'It can be read. dirgraph schema --check lists how the directory differs from it.';
    return { check: 'Snapshot', status: 'ok', message };
  } catch (error) {
    return failure('Snapshot', error);
  }
}

async function* checkSource(settings: Settings): AsyncGenerator<Finding> {
  const isServer = hasServer(settings.ldap);
  const { log, takeWarnings } = collectingLog();
  const warnings = (check: Check): Finding[] =>
    takeWarnings().map((message) => ({ check, status: 'warning', message }));
  let source: Source;
  try {
    source = await openSource(settings, log, readSnapshotForLdif(settings));
  } catch (error) {
    yield failure(isServer ? 'Base DN' : 'Files', error);
    yield* isServer ? skipped(SERVER_CHECKS.slice(1), 'It needs the base DN.') : [];
    return;
  }
  try {
    if (!isServer) {
      const message =
        settings.ldif.length > 0 ? 'The LDIF loads.' : 'No source is set, so this is the bundled sample.';
      yield { check: 'Files', status: 'ok', message };
      yield* warnings('Files');
    }
    yield* checkBases(source);

    let schema: { model: Model; classesInUse: ClassesInUse } | undefined;
    try {
      const classesInUse = await loadClassesInUse(source, log, readSnapshotForLdif(settings));
      const model = buildModel(source.serverInfo, classesInUse, settings);
      new Policy({ settings, model, log });
      buildSchema(model, settings);
      schema = { model, classesInUse };
      const message = `${model.classes.types.length} classes become types, and the settings suit them.`;
      yield { check: 'Schema', status: 'ok', message };
    } catch (error) {
      yield failure('Schema', error);
    }
    yield* warnings('Schema');
    if (schema) {
      yield* await checkNamedEntries(source.open({}), schema.model, settings).catch((error: unknown) => [
        failure('Access', error),
      ]);
    }
    if (schema) yield* await checkMembership(source, schema.model, settings);
    if (schema) {
      yield* await checkSignIn(source, schema.model).catch((error: unknown) => [failure('Sign-in', error)]);
      yield* await checkWrites(source, schema.model, settings).catch((error: unknown) => [
        failure('Writes', error),
      ]);
    }
    if (!isServer) return;

    yield await checkSizeLimits(source, settings).catch((error: unknown) => failure('Size limits', error));
    if (schema)
      yield await checkIndexes(schema, settings).catch((error: unknown) => failure('Indexes', error));
    else yield* skipped(['Indexes'], 'It needs the schema.');
    yield await checkFeed(source, { settings, takeWarnings, model: schema?.model }).catch((error: unknown) =>
      failure('Change feed', error),
    );
  } finally {
    await source.close();
  }
}

async function* checkBases(source: Source): AsyncGenerator<Finding> {
  const check = 'Base DN';
  for (const base of source.serverInfo.baseDns) {
    const search = {
      base,
      scope: base.key === '' ? 'sub' : 'one',
      filter: ALWAYS,
      attributeList: DN_ONLY,
      limit: 1,
    } as const;
    const readable: Finding = {
      check,
      status: 'ok',
      message: `${quote(base.text)} has entries that can be read.`,
    };
    try {
      const directory = source.open({});
      let { entries } = await directory.search(search);
      // lldap lists its people and groups, but not the two organizational units that contain them.
      if (entries.length === 0) ({ entries } = await directory.search({ ...search, scope: 'children' }));
      const message = `${quote(base.text)} exists, but no entry beneath it is visible.`;
      const hint = [
        'Check ldap.baseDn, or let the account in ldap.bindDn search and read the entries there.',
      ];
      yield entries.length > 0 ? readable : { check, status: 'warning', message, hint };
    } catch (error) {
      yield hasCode(error, 'SIZE_LIMIT_EXCEEDED') ? readable : failure(check, error);
    }
  }
}

function skipped(checks: readonly Check[], message: string): Finding[] {
  return checks.map((check) => ({ check, status: 'skipped', message }));
}

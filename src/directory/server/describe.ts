/** What the gateway learns of a server at start: its kind, its schema, and what to serve. */

import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { quote, SetupError } from '../../ldap/errors.js';
import { equal, type Filter } from '../../ldap/filter.js';
import { chooseBaseDns, readRootDse, ROOT_DSE_ATTRIBUTES, type RootDse } from '../../ldap/root-dse.js';
import { definitionsIn, mergeDefinitions, Subschema, type Definitions } from '../../ldap/subschema.js';
import { VENDORS } from '../../ldap/vendors.js';
import type { Description } from '../source.js';
import { readDefinitions, standardDefinitions } from '../standard-definitions.js';
import { TAG } from './ber-cursor.js';
import { addressOf } from './connect.js';
import type { Pool } from './pool.js';
import { ANY_ENTRY, extendedRequest, searchRequest } from './requests.js';
import { RESPONSE, type Result } from './responses.js';
import { describeResult, errorOf, namesNoEntry, RESULT } from './result-codes.js';

const WHO_AM_I = '1.3.6.1.4.1.4203.1.11.3';
const GLOBAL_CATALOG_PORTS = [3268, 3269];

export async function describe(pool: Pool, settings: Settings, log: Logger): Promise<Description> {
  const { ldap } = settings;
  const addresses = ldap.url.map(addressOf);
  const found = readRootDse((await lookUp(pool, { base: '', attributes: ROOT_DSE_ATTRIBUTES })).values);
  const root = ldap.vendor === 'auto' ? found : { ...found, vendor: VENDORS[ldap.vendor] };

  const [definitions, whoAmI] = await Promise.all([
    definitionsOf(pool, root, { file: settings.schema.subschema, log }),
    root.extensions.includes(WHO_AM_I) ? askWhoAmI(pool) : null,
  ]);
  const subschema = new Subschema(definitions, { binary: settings.schema.binary });
  for (const warning of subschema.warnings) log.warn(warning);

  const forest =
    root.vendor.name === 'activeDirectory' &&
    addresses.every(({ port }) => GLOBAL_CATALOG_PORTS.includes(port));
  const names = ldap.baseDn.length > 0 ? ldap.baseDn : forest ? [''] : chooseBaseDns(root);
  const baseDns = outermost(
    await Promise.all(names.map((name) => checkBase(pool, name, { root, subschema, bindDn: ldap.bindDn }))),
  );

  const identity = JSON.stringify([
    addresses.map(({ url }) => url).sort(),
    baseDns.map(({ key }) => key).sort(),
    subschema.tryDn(ldap.bindDn ?? '')?.key ?? ldap.bindDn,
  ]);
  return {
    identity: createHash('sha256').update(identity).digest('base64url').slice(0, 22),
    vendor: root.vendor,
    subschema,
    baseDns,
    namingContexts: root.namingContexts,
    controls: root.controls,
    extensions: root.extensions,
    saslMechanisms: root.saslMechanisms,
    tls: ldap.startTls || addresses.every(({ ldaps }) => ldaps),
    whoAmI,
  };
}

interface LookedUp {
  readonly result: Result;
  /** The entry's DN as the server spells it, if it was found. */
  readonly dn: string | undefined;
  readonly values: [description: string, value: Value][];
}

/** Reads one entry, with no need of a subschema. An outage throws; a refusal is left to the caller. */
export function lookUp(
  pool: Pool,
  target: { base: string; attributes: readonly string[]; filter?: Filter },
): Promise<LookedUp> {
  return pool.read(async (connection) => {
    let dn: string | undefined;
    const values: LookedUp['values'] = [];
    const result = await connection.send(searchRequest({ scope: 'base', filter: ANY_ENTRY, ...target }), {
      onMessage({ tag, body }) {
        if (tag !== RESPONSE.entry) return;
        dn = body.text();
        for (const attribute of body.enter(TAG.sequence).list((list) => list.enter(TAG.sequence))) {
          const description = attribute.text();
          attribute.enter(TAG.set).list((set) => values.push([description, set.value()]));
        }
      },
    });
    if (result.code === RESULT.busy || result.code === RESULT.unavailable) throw errorOf(result);
    return { result, dn, values };
  });
}

async function definitionsOf(
  pool: Pool,
  root: RootDse,
  { file, log }: { file: string | undefined; log: Logger },
): Promise<Definitions> {
  const given = file === undefined ? undefined : readDefinitions(file);
  const base = root.subschemaSubentry;
  const attributes = ['attributeTypes', 'objectClasses', 'dITContentRules'];
  // RFC 4512, 4.4 prescribes this filter.
  const filter = equal('objectClass', 'subschema');
  const values = base ? (await lookUp(pool, { base, attributes, filter })).values : [];
  let definitions = definitionsIn([{ dn: base ?? '', line: 0, attributes: values }]);

  if (definitions.attributeTypes.length === 0 || definitions.objectClasses.length === 0) {
    const standard = standardDefinitions(
      root.vendor.name === 'activeDirectory' ? 'activeDirectory' : 'standard',
    );
    definitions = mergeDefinitions(definitions, standard);
    const cause = base
      ? `This account cannot read the schema at ${quote(base)}`
      : 'The server names no schema';
    if (!given) {
      log.warn(`${cause}, so the standard definitions are used. Give your own with --subschema FILE.`);
    }
  }
  return given ? mergeDefinitions(given, definitions) : definitions;
}

async function askWhoAmI(pool: Pool): Promise<string | null> {
  const { code, value } = await pool.read((connection) => connection.send(extendedRequest(WHO_AM_I)));
  const authzId = code === RESULT.success ? value?.toString() : undefined;
  // 389 DS puts a space after the colon, and says "dn:" for nobody.
  return !authzId || /^dn:\s*$/.test(authzId) ? null : authzId.replace(/^dn:\s+/, 'dn:');
}

/** Returns the base as the server spells it. */
async function checkBase(
  pool: Pool,
  name: string,
  { root, subschema, bindDn }: { root: RootDse; subschema: Subschema; bindDn: string | undefined },
): Promise<Dn> {
  const base = subschema.dn(name);
  if (base.key === '') return base;
  const { result, dn } = await lookUp(pool, { base: base.wire, attributes: [] });
  if (dn !== undefined) return subschema.tryDn(dn) ?? base;

  const subject = `The base DN ${quote(name)}`;
  const held = root.namingContexts.length > 0 ? ` (the server holds ${listed(root.namingContexts)})` : '';
  const access = bindDn ? `let ${quote(bindDn)} read it` : 'set ldap.bindDn to an account that may read it';
  if (result.code === RESULT.referral) {
    throw new SetupError(`${subject} is on another server${held}: correct ldap.baseDn or ldap.url.`);
  }
  if (namesNoEntry(result) || result.code === RESULT.success) {
    throw new SetupError(`${subject} does not exist or is hidden${held}: correct ldap.baseDn, or ${access}.`);
  }
  const secure =
    result.code === RESULT.confidentialityRequired || result.code === RESULT.strongerAuthRequired;
  const mend = secure ? 'use an ldaps:// URL or --start-tls' : access;
  throw new SetupError(
    `${subject} cannot be read, as the server answers ${describeResult(result)}: ${mend}.`,
  );
}

function outermost(bases: readonly Dn[]): Dn[] {
  const distinct = [...new Map(bases.map((base) => [base.key, base])).values()];
  return distinct.filter((base) => !distinct.some((other) => base.isWithin(other, 'children')));
}

function listed(names: readonly string[]): string {
  return names.map(quote).join(', ');
}

import type { Settings } from '../../config/settings.js';
import { type IndexKind, readIndexes } from '../../directory/server/indexes.js';
import { ConnectionManager } from '../../directory/server/connection-manager.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { IMPLICIT_MEMBERSHIP_ATTRIBUTES, MEMBER_LISTS } from '../../ldap/membership-attributes.js';
import type { Vendor } from '../../ldap/vendors.js';
import type { ClassesInUse } from '../../model/classes.js';
import type { Model } from '../../model/model.js';
import { type Finding, collectingLog } from './finding.js';

interface Index {
  readonly type: AttributeType;
  readonly kinds: readonly IndexKind[];
}

/** The attributes that look-ups, membership and `directReports` search by. */
const SEARCHED_ATTRIBUTES = ['mail', ...MEMBER_LISTS, ...IMPLICIT_MEMBERSHIP_ATTRIBUTES, 'manager'];

export async function checkIndexes(
  { model, classesInUse }: { model: Model; classesInUse: ClassesInUse },
  settings: Settings,
): Promise<Finding> {
  const check = 'Indexes';
  const { serverInfo } = model;
  const wanted = wantedIndexes(model, classesInUse);
  const connections = new ConnectionManager(settings, collectingLog().log);
  const types = wanted.map(({ type }) => type);
  const isIndexed = await connections.servicePool
    .read((channel) => readIndexes(channel, serverInfo, types))
    .finally(() => connections.close());
  if (!isIndexed) {
    const message =
      serverInfo.vendor.indexConfiguration === undefined
        ? 'Where this kind of server lists its indexes is not known.'
        : 'This account cannot read the index configuration. Run doctor as one that can read cn=config, or check by hand.';
    return { check, status: 'unknown', message, hint: ['The gateway searches by:', ...printIndexes(wanted)] };
  }
  const missing = wanted.filter(({ type, kinds }) => !kinds.every((kind) => isIndexed(type, kind)));
  if (missing.length === 0) {
    return {
      check,
      status: 'ok',
      message: `The ${wanted.length} attributes that the gateway searches by are indexed.`,
    };
  }
  const message = `Searches by ${missing.map(({ type }) => type.name).join(', ')} lack an index, so they will be slow in a large directory.`;
  return { check, status: 'warning', message, hint: hintFor(serverInfo.vendor, missing) };
}

function wantedIndexes(model: Model, classesInUse: ClassesInUse): Index[] {
  const { catalog, attributesFor, textAttributes, links, serverInfo } = model;
  const inUse = new Set(
    catalog.classes(Object.entries(classesInUse).flat(2)).flatMap(({ must, may }) => [...must, ...may]),
  );
  const searched = [
    ...attributesFor.username,
    ...textAttributes,
    ...catalog.attributes(SEARCHED_ATTRIBUTES),
    ...Object.values(model.siteMembership).flat(),
    ...[...links.values()].flatMap(({ attribute, by = [], reverse }) =>
      reverse === undefined ? by : [...by, attribute],
    ),
  ];
  const always = catalog.attributes(['objectClass', serverInfo.vendor.idAttribute]);
  return [...new Set([...always, ...searched.filter((type) => inUse.has(type))])].map((type) => ({
    type,
    kinds: textAttributes.includes(type) && type.substrings !== undefined ? ['eq', 'sub'] : ['eq'],
  }));
}

/** Prints indexes in OpenLDAP's syntax: `cn,sn eq,sub`. */
function printIndexes(indexes: readonly Index[], prefix = ''): string[] {
  return ['eq', 'eq,sub'].flatMap((kinds) => {
    const names = indexes.filter((index) => index.kinds.join() === kinds).map(({ type }) => type.name);
    return names.length === 0 ? [] : `  ${prefix}${names.join()} ${kinds}`;
  });
}

function hintFor({ indexConfiguration }: Vendor, missing: readonly Index[]): string[] {
  if (indexConfiguration === 'olcDbIndex') {
    return [
      "In the database's entry in cn=config, put these in place of any line for the same attribute:",
      ...printIndexes(missing, 'olcDbIndex: '),
    ];
  }
  if (indexConfiguration === 'nsIndex') {
    return [
      'Run these, with "index set --add-type" where the attribute has an index of another type:',
      ...missing.map(({ type, kinds }) => {
        const types = kinds.map((kind) => `--index-type ${kind}`).join(' ');
        return `  dsconf INSTANCE backend index add --attr ${type.name} ${types} --reindex BACKEND`;
      }),
    ];
  }
  return ['On the schema master, set the lowest bit of searchFlags on each ("Index this attribute").'];
}

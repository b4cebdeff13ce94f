import { parseSettings, type SettingsInput } from '../../../src/config/settings.js';
import type { SearchResult, Search } from '../../../src/directory/directory.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import { DN_ONLY } from '../../../src/directory/attribute-list.js';
import type { ReadContext, Source } from '../../../src/directory/source.js';
import { parseFilter } from '../../../src/ldap/parse-filter.js';
import { folderOf } from '../../support/cleanup.js';
import { silentLog } from '../../support/log.js';

export function openDump(ldif: string, input: SettingsInput = {}, log = silentLog): Promise<Source> {
  return openLdifSource(parseSettings({ ldif: folderOf({ 'a.ldif': ldif }), ...input }), log);
}

/** One record from its DN and lines. */
export function record(dn: string, ...lines: string[]): string {
  return `dn: ${dn}\n${lines.join('\n')}\n\n`;
}

export type SearchOptions = Partial<Omit<Search, 'base' | 'filter'>> & { base?: string; filter?: string };

export async function search(
  source: Source,
  options: SearchOptions = {},
  readContext: ReadContext = {},
): Promise<SearchResult> {
  const { subschema, baseDns } = source.serverInfo;
  return source.open(readContext).search({
    scope: 'sub',
    attributeList: DN_ONLY,
    limit: Infinity,
    ...options,
    base: options.base === undefined ? baseDns[0]! : subschema.dn(options.base),
    filter: parseFilter(options.filter ?? '(objectClass=*)'),
  });
}

export async function dnsFound(source: Source, options?: SearchOptions): Promise<string[]> {
  return (await search(source, options)).entries.map(({ dn }) => dn.text);
}

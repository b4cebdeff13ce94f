import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { SettingsInput } from '../../src/config/settings.js';
import { startSlapd } from '../servers/slapd.js';

export interface TestSource {
  readonly settings: SettingsInput;
  close(): Promise<void>;
}

export async function inFile(ldif: string): Promise<TestSource & { file: string }> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-graph-'));
  const file = join(folder, 'entries.ldif');
  writeFileSync(file, ldif);
  return { file, settings: { ldif: [file] }, close: async () => rmSync(folder, { recursive: true }) };
}

async function inSlapd(ldif: string): Promise<TestSource> {
  const slapd = await startSlapd({ ldif });
  return { settings: { ldap: slapd.ldapSettings }, close: () => slapd.close() };
}

/** The two sources that can hold a test's own entries. */
export const SOURCES = [
  { source: 'LDIF', hold: inFile },
  { source: 'slapd', hold: inSlapd },
];

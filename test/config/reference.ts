/** Writes docs/reference/settings.md and schema/settings.schema.json from the declarations in src/config/sections. */
import { z } from 'zod';
import { SETTINGS_BY_PATH, keysUnder, type SettingDefinition } from '../../src/config/settings-schema.js';

const INTRODUCTION = `# Settings

<!-- Generated from src/config/sections. To update: npx vitest run test/config/reference -u -->

Flags override environment variables, which override the file. The file is YAML or JSON: the one that \`--config\` or \`DIRGRAPH_CONFIG\` names, or else \`dirgraph.yaml\`, \`dirgraph.yml\` or \`dirgraph.json\` in the working folder.

\`\`\`yaml
# yaml-language-server: $schema=node_modules/dirgraph/schema/settings.schema.json
ldap:
  url: ldaps://ldap.example.com
  bindDn: cn=gateway,ou=services,dc=example,dc=com
  bindPasswordFile: secrets/ldap-password
redis:
  url: redis://localhost:6379
cache:
  entryTtl: { default: 4h, groupOfNames: 30s }
\`\`\`

| Value | How to write it |
| --- | --- |
| Duration | \`500ms\`, \`30s\`, \`5m\`, \`1h30m\` or \`2d\`, up to \`24d\`. Only \`0\` needs no unit. |
| Size | Bytes, or \`512KB\`, \`256MB\`, \`2GB\`, in powers of 1024. |
| Path | In the file, relative to the file. In a flag or variable, relative to the working folder. |
| List | A single value is a list of one. A flag is repeated. A variable holds JSON, or values separated by commas; DNs are separated by \`;\`. A list replaces the one from a lower layer. |
| Map | A variable holds JSON. |
| Secret | Given directly, or in a file named by its \`…File\` form. Trailing newlines in that file are dropped. |
| Nothing | A key with no value, like an empty variable, leaves the default. |

An unknown key in the file is an error, and an unknown \`DIRGRAPH_\` variable is a warning.

\`ldif\`, \`ldap.url\` and \`ldap.domain\` are alternatives, as are \`redis.url\`, \`redis.cluster\` and \`redis.sentinel\`. A higher layer's choice replaces a lower one's, and two in one layer are an error. With none of the first three, the bundled sample is served.
`;

function rowOf({ path, kind, defaultValue, variable, flag, description }: SettingDefinition): string {
  const names = [variable, flag?.split(' ')[0]].filter(Boolean).map((name) => `\`${name}\``);
  const shown = [defaultValue ?? []]
    .flat()
    .filter((value) => typeof value !== 'object')
    .map((value) => `\`${String(value)}\``)
    .join(', ');
  const cells = [`\`${path}\``, kind.name, shown, description, names.join(', ')];
  return `|${cells.map((cell) => (cell ? ` ${cell} ` : ' ')).join('|')}|`;
}

export function referencePage(): string {
  const sections = keysUnder('').map((section) => {
    const rows = [...SETTINGS_BY_PATH.values()]
      .filter(({ path }) => path.split('.')[0] === section)
      .map(rowOf);
    const head =
      '| Setting | Value | Default | Meaning | Variable and flag |\n| --- | --- | --- | --- | --- |';
    return `## ${section}\n\n${head}\n${rows.join('\n')}\n`;
  });
  return [INTRODUCTION, ...sections].join('\n');
}

function formsOf({ kind }: SettingDefinition): unknown[] {
  const form = z.toJSONSchema(kind.schema, { io: 'input', unrepresentable: 'any', target: 'draft-7' });
  delete form.$schema;
  const single = form.items ?? form.properties?.default;
  return single === undefined ? [form] : [form, single];
}

function objectAt(path: string): { properties: Record<string, object> } & Record<string, unknown> {
  const entries = keysUnder(path).map((key) => [key, schemaAt(path === '' ? key : `${path}.${key}`)]);
  return { type: ['object', 'null'], properties: Object.fromEntries(entries), additionalProperties: false };
}

function schemaAt(path: string): object {
  const setting = SETTINGS_BY_PATH.get(path);
  if (!setting) return objectAt(path);
  const anyOf = [...formsOf(setting), setting.isToggle ? objectAt(path) : { type: 'null' }];
  return { description: setting.description, default: setting.defaultValue, anyOf };
}

export function jsonSchema(): string {
  const root = objectAt('');
  root.properties.$schema = { type: 'string' };
  const schema = { $schema: 'http://json-schema.org/draft-07/schema#', title: 'dirgraph settings', ...root };
  return `${JSON.stringify(schema, null, 2)}\n`;
}

/**
 * Lists the public names of one version of the gateway. make-fixtures.ts runs these on the release, and the
 * tests run them on the working tree.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import type { createGateway, Gateway } from '../../src/index.js';
import { startRedis } from '../servers/redis.js';
import { personDn, startDirectory } from './directory.js';
import { post, run, send } from './gateways.js';

/** The settings under which slapd's schema is compared. */
export const EVERY_FEATURE = {
  writes: true,
  server: { federation: true },
  auth: { login: true },
  log: { level: 'silent' },
} as const;

/** Such as `query`, `query --fresh`, `query --variables <value>` and `schema --format sdl`. */
export async function commandsAndFlags(cli: string[]): Promise<string[]> {
  const help = async (...command: string[]) => (await run([...cli, ...command, '--help'])).stdout;
  const top = await help();
  const commands = [...top.split('Commands:')[1]!.matchAll(/^ {2}(?!help)([a-z-]+)/gm)].map(
    (found) => found[1]!,
  );
  const flags = await Promise.all(
    commands.map(async (command) => flagsIn(await help(command)).map((flag) => `${command} ${flag}`)),
  );
  return [...flagsIn(top), ...commands, ...flags.flat()].sort();
}

function flagsIn(help: string): string[] {
  return help.split(/^(?= {2}-)/m).flatMap((option) => {
    const [, short, long, value] = /^ {2}(?:(-\w), )?(--[\w-]+)( <)?/.exec(option) ?? [];
    if (!long) return [];
    const choices = /\(choices:\s((?:\s*"\w+",?)+)/.exec(option)?.[1]?.match(/\w+/g) ?? [];
    const forms = [value ? `${long} <value>` : long, ...choices.map((choice) => `${long} ${choice}`)];
    return short ? [short, ...forms] : forms;
  });
}

interface JsonSchema {
  properties?: Record<string, JsonSchema>;
  anyOf?: JsonSchema[];
  items?: JsonSchema;
  enum?: unknown[];
  default?: unknown;
}

/** From the published JSON Schema: each setting, each of its choices, and its default. */
export function settingsIn(packageFolder: string): string[] {
  const describe = (schema: JsonSchema, path: string): string[] => [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, inner]) => {
      const name = path ? `${path}.${key}` : key;
      return [name, ...describe(inner, name)];
    }),
    ...[...(schema.anyOf ?? []), schema.items ?? []].flat().flatMap((form) => describe(form, path)),
    ...(schema.enum ?? []).map((choice) => `${path} takes ${choice}`),
    ...(schema.default === undefined
      ? []
      : [`${path} defaults to ${JSON.stringify([schema.default].flat())}`]),
  ];
  const file = join(packageFolder, 'schema/settings.schema.json');
  return [...new Set(describe(JSON.parse(readFileSync(file, 'utf8')), ''))].sort();
}

/** What src/index.ts exports, types included, with two levels of members; and the package's entry points. */
export function exportsOf(packageFolder: string): string[] {
  const file = join(packageFolder, 'src/index.ts');
  const program = ts.createProgram([file], { strict: true, module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const isOurs = ({ name, declarations }: ts.Symbol) =>
    !name.startsWith('__@') &&
    declarations?.some((node) => node.getSourceFile().fileName.startsWith(join(packageFolder, 'src')));
  const members = (type: ts.Type, path: string, depth: number): string[] => {
    if (depth === 0) return [];
    const own = checker.getNonNullableType(type);
    // An Extension is a function, and what it is handed is public too.
    const parameter = path === 'Extension' ? own.getCallSignatures()[0]?.parameters[0] : undefined;
    return (parameter ? checker.getTypeOfSymbol(parameter) : own)
      .getProperties()
      .filter(isOurs)
      .flatMap((member) => {
        const name = `${path}.${member.name}`;
        return [name, ...members(checker.getTypeOfSymbol(member), name, depth - 1)];
      });
  };
  const module = checker.getSymbolAtLocation(program.getSourceFile(file)!)!;
  const names = checker.getExportsOfModule(module).flatMap((exported) => {
    const { name, flags } = exported;
    const symbol = flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (symbol.flags & ts.SymbolFlags.Value) return [`value ${name}`];
    return [`type ${name}`, ...members(checker.getDeclaredTypeOfSymbol(symbol), name, 2)];
  });
  const { bin, exports } = JSON.parse(readFileSync(join(packageFolder, 'package.json'), 'utf8'));
  return [
    ...names,
    ...Object.keys(bin).map((name) => `bin ${name}`),
    ...Object.keys(exports).map((name) => `subpath ${name}`),
  ].sort();
}

/** The routes, metrics and log fields of a gateway on slapd and Redis. */
export async function httpSurface(create: typeof createGateway) {
  const [slapd, redis] = await Promise.all([startDirectory(), startRedis()]);
  const logFields = new Set<string>();
  const note = (fields: object, message?: string) => {
    if (message !== 'request') return;
    for (const [name, value] of Object.entries(fields)) if (value !== undefined) logFields.add(name);
  };
  try {
    const gateway = await create(
      {
        ldap: slapd.ldapSettings,
        redis: { url: redis.url },
        server: { metricsToken: METRICS_TOKEN },
        auth: { anonymous: true },
      },
      { logger: { debug: note, info: note, warn: note, error: note } },
    );
    try {
      const routes = await routesOf(gateway);
      return { routes, metrics: await metricsOf(gateway), logFields: [...logFields].sort() };
    } finally {
      await gateway.close();
    }
  } finally {
    await Promise.all([slapd.close(), redis.close()]);
  }
}

const METRICS_TOKEN = 'a-metrics-token-of-32-characters';
const AS_PROMETHEUS = { headers: { authorization: `Bearer ${METRICS_TOKEN}` } };

/** Such as `GET /healthz: 200 application/json`. */
async function routesOf(gateway: Gateway): Promise<string[]> {
  const { data } = await post(gateway, `{ person(dn: "${personDn('ada')}") { photoUrl } }`);
  const asBrowser = { headers: { accept: 'text/html' } };
  const page = await (await send(gateway, '/graphql', asBrowser)).text();
  const posted = (type: string, body: string, accept = '*/*') => ({
    method: 'POST',
    headers: { 'content-type': type, accept },
    body,
  });
  const requests: Record<string, [string, RequestInit?]> = {
    'GET /': ['/'],
    'GET /graphql/': ['/graphql/'],
    'GET /graphql': ['/graphql?query={__typename}'],
    'GET /graphql from a browser': ['/graphql', asBrowser],
    'POST /graphql as JSON': ['/graphql', posted('application/json', '{"query":"{__typename}"}')],
    'POST /graphql as a document': ['/graphql', posted('application/graphql', '{__typename}')],
    'POST /graphql for events': [
      '/graphql',
      posted('application/graphql', 'subscription { entryChanged { dn } }', 'text/event-stream'),
    ],
    'GET /graphiql/:version/:file': [/\/graphiql\/[^"']+\.css/.exec(page)?.[0] ?? '/graphiql/'],
    'GET /photo/:id': [data.person.photoUrl],
    'GET /healthz': ['/healthz'],
    'HEAD /healthz': ['/healthz', { method: 'HEAD' }],
    'GET /readyz': ['/readyz'],
    'GET /metrics': ['/metrics', AS_PROMETHEUS],
  };
  const routes = [];
  for (const [name, [path, init]] of Object.entries(requests)) {
    const { status, headers } = await send(gateway, path, init);
    routes.push(
      `${name}: ${status} ${headers.get('location') ?? headers.get('content-type')?.split(';')[0]}`,
    );
  }
  return routes;
}

/** Such as `gauge dirgraph_ldap_up{server}`, and the label values that dashboards select by. */
async function metricsOf(gateway: Gateway): Promise<string[]> {
  await post(gateway, '{ noSuchField }');
  const text = await (await send(gateway, '/metrics', AS_PROMETHEUS)).text();
  const found = [...text.matchAll(/^# TYPE (\w+) (\w+)$/gm)].flatMap(([, name, type]) => {
    const samples = [...text.matchAll(new RegExp(`^${name}(?:_count)?(?:\\{(.*)\\})? `, 'gm'))];
    const labels = samples.flatMap(([, list = '']) => [...list.matchAll(/(\w+)="([^"]*)"/g)]);
    const names = [...new Set(labels.map(([, label]) => label))].sort();
    const selectable = labels.filter(([, label]) => ['route', 'tier', 'state', 'mode'].includes(label!));
    return [`${type} ${name}{${names}}`, ...selectable.map(([pair]) => `${name}{${pair}}`)];
  });
  return [...new Set(found)].sort();
}

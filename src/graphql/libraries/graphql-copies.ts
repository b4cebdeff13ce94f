/**
 * Tells copies of graphql-js apart. One copy does not recognise another's types. It says so ("from another module or
 * realm") without naming either, and with NODE_ENV=production it does not check at all.
 */
import { readFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { GraphQLDirective, GraphQLError, GraphQLSchema, isNamedType, version as ownVersion } from 'graphql';
import { SetupError } from '../../common/errors.js';

/** Both are unknown for a copy that is inside a bundle. */
interface GraphqlCopy {
  readonly version?: string;
  readonly path?: string;
}

const STACK_FRAME = /^ +at (?:.*? \()?(.+):\d+:\d+\)?$/gm;

/** What graphql-js says of another copy's type: in development, and in production. */
const REJECTED_TYPE = /another module or realm|^Expected .* to be a GraphQL/s;

/** Whether a type, directive, schema or error is an instance of our own copy's class. */
export function isFromOwnCopy(value: object): boolean {
  if ([GraphQLError, GraphQLSchema, GraphQLDirective].some((own) => value instanceof own)) return true;
  try {
    return isNamedType(value);
  } catch {
    // Outside production, graphql-js throws for another copy's type.
    return false;
  }
}

/** Whether the version is in the range that package.json gives for graphql. */
export function isShareable({ version = '' }: GraphqlCopy): boolean {
  const [major, minor = 0] = version.split('.').map(Number);
  return major === 16 && minor >= 10;
}

/**
 * The copy that a type, directive, schema or error comes from. A class does not reveal its file, but a stack trace
 * does, so the constructor is called with an argument that throws when it is read.
 */
export function copyOf(value: object): GraphqlCopy {
  const throwsWhenRead = new Proxy(
    {},
    {
      get() {
        throw new Error('The argument was read.');
      },
    },
  );
  try {
    Reflect.construct(value.constructor, [throwsWhenRead]);
  } catch (error) {
    return copiesInStack(error)[0] ?? {};
  }
  return {};
}

function ownCopy(): GraphqlCopy {
  return { ...copyOf(new GraphQLError('')), version: ownVersion };
}

function copiesInStack(error: unknown): GraphqlCopy[] {
  const frames = [...((error as Partial<Error> | undefined)?.stack ?? '').matchAll(STACK_FRAME)];
  return frames.flatMap(
    ([, file = '']) => copyAround(file.startsWith('file:') ? fileURLToPath(file) : file) ?? [],
  );
}

/** The copy that a file belongs to, if the nearest package is graphql-js. */
function copyAround(file: string): GraphqlCopy | undefined {
  const path = dirname(file);
  if (!isAbsolute(file) || path === file) return undefined;
  try {
    const { name, version } = JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')) as Record<
      string,
      string
    >;
    if (name !== undefined) return name === 'graphql' ? { version, path } : undefined;
  } catch {
    // This folder is not the root of a package.
  }
  return copyAround(path);
}

function describe({ version = 'another version', path = 'the bundle' }: GraphqlCopy): string {
  return `${version} in ${path}`;
}

/** `user` is the package or the option that uses the other copy. */
export function twoCopiesError(user: string, other: GraphqlCopy, cause?: unknown): SetupError {
  const fix = isShareable(other)
    ? 'Run "npm dedupe", or your package manager\'s equivalent, until "npm ls graphql" shows one copy.'
    : 'Install the version that dirgraph shares with the app: npm install graphql@16';
  return new SetupError(
    `Two copies of graphql cannot work together: dirgraph uses ${describe(ownCopy())}, and ${user} uses ${describe(other)}. ${fix}`,
    { cause },
  );
}

/** Rejects a schema that holds anything from another copy. `user` is the option that may have changed the schema. */
export function requireOwnTypes(schema: GraphQLSchema, user: string): void {
  const parts = [schema, ...Object.values(schema.getTypeMap()), ...schema.getDirectives()];
  const foreign = parts.find((part) => !isFromOwnCopy(part));
  if (foreign) throw twoCopiesError(user, copyOf(foreign));
}

/** If another copy threw `error` on being given our types, returns the error that says so. Otherwise returns `error`. */
export function explainOtherCopy(error: unknown, user: string): unknown {
  if (!(error instanceof Error) || !REJECTED_TYPE.test(error.message)) return error;
  const { path } = ownCopy();
  const other = copiesInStack(error).find((copy) => copy.path !== path);
  return other ? twoCopiesError(user, other, error) : error;
}

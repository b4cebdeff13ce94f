/** Reads a settings file, YAML or JSON. No message quotes a line of it, which may hold a secret. */
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import * as yaml from 'yaml';
import { quote, SetupError } from '../common/errors.js';
import { type GivenSetting, isMap, type SettingsLayer, layerOf } from './layer.js';
import { readText } from './read-text.js';

const NEEDS_QUOTES = 'YAML gives the first character of this value a meaning. Put the value in quotes.';
const MALFORMED =
  'This is not valid YAML or JSON. Check its indentation, quotes and brackets, and put quotes around a value that holds ": ".';

const CAUSES: Partial<Record<yaml.ErrorCode, string>> = {
  TAB_AS_INDENT: 'It is indented with a tab, which YAML forbids. Use spaces.',
  DUPLICATE_KEY: 'This key is given twice. Keep one.',
  MULTIPLE_DOCS: 'A second YAML document begins here. Keep one.',
  BAD_DQ_ESCAPE: 'A backslash within double quotes begins an escape. Double it, or use single quotes.',
  BAD_SCALAR_START: NEEDS_QUOTES,
  TAG_RESOLVE_FAILED: NEEDS_QUOTES,
  BAD_ALIAS: NEEDS_QUOTES,
};

interface SyntaxProblem {
  readonly offset: number;
  readonly cause: string;
}

/**
 * Restores each number and boolean to its source text, so that the password 0123 does not become 123. Also reports
 * the first value that YAML would misread: as a tag, an anchor, an alias or several list items.
 */
function preserveScalarText(document: yaml.Document): SyntaxProblem | undefined {
  let found: SyntaxProblem | undefined;
  yaml.visit(document, {
    Alias(_key, alias) {
      if (!alias.resolve(document)) found ??= { offset: alias.range?.[0] ?? 0, cause: NEEDS_QUOTES };
    },
    Scalar(_key, scalar) {
      if ((scalar.anchor ?? scalar.tag) !== undefined && scalar.source === '') {
        found ??= { offset: scalar.range?.[0] ?? 0, cause: NEEDS_QUOTES };
      }
      if (typeof scalar.value === 'number' || typeof scalar.value === 'boolean') scalar.value = scalar.source;
    },
    Seq(_key, list) {
      // In `[ou=a,dc=b]` the comma separates two items, and each would be accepted as a DN.
      const pieces = list.items.filter((item) => yaml.isScalar(item));
      const splitsDn = pieces.some(
        (item, index) =>
          item.type === 'PLAIN' && item.source?.includes('=') && pieces[index + 1]?.source?.includes('='),
      );
      if (list.flow && splitsDn) {
        const cause = 'Within [ ], a comma ends a value. Put each DN in quotes.';
        found ??= { offset: list.range?.[0] ?? 0, cause };
      }
    },
  });
  return found;
}

/** Detects what is often copied along with settings from a web page. */
function findPasteProblem(text: string): SyntaxProblem | undefined {
  const fence = text.search(/^```/m);
  if (fence >= 0)
    return { offset: fence, cause: 'This is a Markdown fence. Remove the lines that begin with ```.' };
  const space = text.search(/^ *(?:-|[\w"]+:)?\u00a0/m);
  if (space >= 0)
    return { offset: space, cause: 'It has a no-break space (U+00A0). Type a plain space there.' };
  return undefined;
}

function offsetOf(document: yaml.Document, keys: readonly string[]): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of keys) {
    const pair = yaml.isMap(node) ? node.items.find((item) => String(item.key) === key) : undefined;
    if (yaml.isNode(pair?.key)) offset = pair.key.range?.[0] ?? offset;
    node = pair?.value;
  }
  return offset;
}

/** Resolves the file paths in a setting against the folder of the settings file. */
function resolvePaths(folder: string, given: GivenSetting): GivenSetting {
  const { isPath, pathKey } = given.setting.kind;
  if (!isPath && pathKey === undefined) return given;
  const resolvePath = (path: unknown): unknown =>
    typeof path === 'string' ? resolve(folder, path.replace(/^~(?=\/)/, homedir)) : path;
  const resolveItem = (item: unknown): unknown => {
    if (pathKey === undefined) return resolvePath(item);
    return isMap(item) ? { ...item, [pathKey]: resolvePath(item[pathKey]) } : item;
  };
  return {
    ...given,
    value: Array.isArray(given.value) ? given.value.map(resolveItem) : resolveItem(given.value),
  };
}

export function readSettingsFile(file: string): SettingsLayer {
  const text = readText(file, `the settings file ${quote(file)}`).replace(/\r\n?/g, '\n');
  const lineCounter = new yaml.LineCounter();
  const document = yaml.parseDocument(text, {
    lineCounter,
    merge: true,
    prettyErrors: false,
    stringKeys: true,
  });
  const describeOffset = (offset: number): string => `${file}, line ${lineCounter.linePos(offset).line}`;

  const [problem] = [...document.errors, ...document.warnings];
  const found =
    findPasteProblem(text) ??
    (problem
      ? { offset: problem.pos[0], cause: CAUSES[problem.code] ?? MALFORMED }
      : preserveScalarText(document));
  if (found) throw new SetupError(`${describeOffset(found.offset)}: ${found.cause}`);

  let tree: unknown;
  try {
    tree = document.toJS();
  } catch {
    throw new SetupError(`${file}: Its aliases cannot be expanded. Write the values out.`);
  }
  const layer = layerOf(tree, (keys) => describeOffset(offsetOf(document, keys)));
  return layer.map((given) => resolvePaths(dirname(file), given));
}

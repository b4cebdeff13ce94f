/** The schema directives of OpenLDAP's slapd.conf(5), which is also the format of its `.schema` files. */

import type { LdifRecord } from './parse-ldif.js';

interface Directive {
  readonly line: number;
  text: string;
}

/** By directive, the attribute that holds the same in a subschema entry or in `cn=config`. */
const ATTRIBUTES = new Map([
  ['attributetype', 'attributeTypes'],
  ['attributetypes', 'attributeTypes'],
  ['objectclass', 'objectClasses'],
  ['objectclasses', 'objectClasses'],
  ['ditcontentrule', 'dITContentRules'],
  ['objectidentifier', 'olcObjectIdentifier'],
  ['ldapsyntax', 'ldapSyntaxes'],
]);

/**
 * A line like this begins a directive even if it is indented, as pasted text often is. As a continuation, it would be
 * silently lost.
 */
const SCHEMA_DIRECTIVE =
  /^(?:(?:attributetypes?|objectclass(?:es)?|ditcontentrule)\s*\(|objectidentifier\s+\S+\s+\S+$)/i;

/**
 * Yields each schema directive as a record, and in place of an `include` what `include` returns for it. Other
 * directives, which may hold passwords, are dropped.
 */
export function* parseSlapdConf(
  text: string,
  include: (path: string, line: number) => Iterable<LdifRecord>,
): Iterable<LdifRecord> {
  for (const { line, text: directive } of directivesIn(text)) {
    const keyword = /^[a-z]*/i.exec(directive)?.[0].toLowerCase() ?? '';
    const value = directive.slice(keyword.length).trim();
    const attribute = ATTRIBUTES.get(keyword);
    if (keyword === 'include') {
      yield* include(value.replace(/^"(.*)"$/, '$1'), line);
    } else if (attribute) {
      yield { dn: '', line, attributes: [[attribute, value]] };
    } else if (/^\(\s*\S+\s+NAME\s/i.test(value)) {
      // A definition under a misspelt directive. Passed on whole, it is skipped with a warning that quotes it.
      yield { dn: '', line, attributes: [['attributeTypes', directive]] };
    }
  }
}

/**
 * Joins continuations: lines that begin with white space, or that follow a backslash. As in slapd, a comment
 * takes its own continuations with it. Between a definition's parentheses, though, a comment is just one line.
 */
function directivesIn(text: string): Directive[] {
  const directives: Directive[] = [];
  let openParentheses = 0;
  for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
    const last = directives.at(-1);
    const content = line.trim();
    if (openParentheses > 0 && /^(?:#|$)/.test(content)) continue;
    if (last?.text.endsWith('\\')) {
      last.text = last.text.slice(0, -1) + line.trimEnd();
    } else if (last?.text && content !== '' && /^\s/.test(line) && !SCHEMA_DIRECTIVE.test(content)) {
      if (!content.startsWith('#')) last.text += ` ${content}`;
    } else {
      directives.push({ line: index + 1, text: content });
      openParentheses = 0;
    }
    if (!content.startsWith('#') && !directives.at(-1)?.text.startsWith('#')) {
      openParentheses += parenthesisBalance(content);
    }
  }
  return directives;
}

/** Opening less closing parentheses, outside quotes. */
function parenthesisBalance(line: string): number {
  const unquoted = line.replace(/'[^']*'/g, '');
  return unquoted.split('(').length - unquoted.split(')').length;
}

/**
 * What OpenLDAP's ldapsearch prints besides entries. Saved with `2>&1` or from a terminal, its output also has
 * its prompts and its standard error.
 */

import { quote } from '../common/errors.js';

/** libldap's texts for the results that can end a search. With `-L` they are printed as `Text (code)`. */
const RESULT_TEXTS = [
  '(?:Size|Time|Administrative) limit exceeded',
  '(?:Operations|Protocol|Virtual List View|Internal \\(implementation specific\\)) error',
  'Other \\(e\\.g\\., implementation specific\\) error',
  'Server is (?:busy|unavailable|unwilling to perform)',
  '(?:Strong\\(er\\) authentication|Confidentiality) required',
  'Alias (?:dereferencing )?problem',
  'Referral|Partial results and referral received|Critical extension is unavailable',
  'No such object|Invalid DN syntax|Inappropriate matching|Insufficient access|Loop detected|Cancelled',
].join('|');

/** A failure on standard error, such as `ldap_result: Can't contact LDAP server (-1)`. */
const ERROR = new RegExp(
  String.raw`^(?:(?:${RESULT_TEXTS})|ldap_(?:result|search_ext|bind|sasl_\w+(?:\(\w+\))?): .*) \(-?[1-9]\d*\) *$`,
);

const PAGING_PROMPT = /^Press \[.*\] Enter for the next /;

/**
 * Messages and prompts. None can be a line of an entry, so they are recognised straight after one too. Text that
 * was copied from a terminal may have spaces at the end of each line.
 */
const MESSAGES = [
  /(?:Estimate entries|Matched DN|Additional information|filter pattern): /,
  /\t(?:additional info: |matched DN: |referrals: *$|\tldap[si]?:\/\/)/,
  /SASL(?:\/\S+ authentication started *$| (?:username: |SSF: |Interaction *$|installing layers *$))/,
  /SASL data security layer installed\. *$/,
  /(?:Enter LDAP Password|Please enter your (?:password|\w+ name)):/,
  /Warning: Password file /,
  /ldap_initialize\( .* \) *$/,
  /(?:SyncInfo Received|Cancelled|cancel_msgid = \d+) *$/,
];

const MESSAGE = new RegExp(`^(?:${MESSAGES.map(({ source }) => source).join('|')})`);

/** Lines that look like attributes, and so count as ldapsearch's only between entries. */
const FIELD =
  /^(?:search|result|ref|text|matchedDN|control|sortResult|vlvResult|ppolicy|authzid|extended|partial|data|filter|requesting|Referral|Default|ldap_\w+):/;

/** A response control is printed after its entry's DN: in base64 and, for some, decoded as well. */
const ENTRY_CONTROL = /^(?:control: [\d.]+ (?:true|false)\b|persistentSearch: |accountUsability: )/;

const PASSWORD_PROMPT_BEFORE_DN = /^(?:Enter LDAP Password|Please enter your password): *(?=dn:)/;

/** A password prompt ends in no newline. With `-LLL` the first DN comes next, and so may be on the same line. */
export function withoutPasswordPrompt(text: string): string {
  return text.replace(PASSWORD_PROMPT_BEFORE_DN, '');
}

/** Recognises ldapsearch's lines, and reports those that show that the search did not finish. */
export class LdapsearchOutput {
  /** The line of the latest paging cookie, if it says that more pages follow. */
  private unfinishedPage: number | undefined;
  private promptLine: number | undefined;
  /** The line of the latest `# search reference` comment. */
  private referenceLine: number | undefined;

  constructor(private readonly onCutShort: (line: number, cause: string) => void) {}

  /**
   * Whether a line that follows a line of white space begins a search's result, a search reference or, with `-L`, the
   * next page. Such a line does not belong to the entry above.
   */
  beginsResponse(text: string, line: number): boolean {
    return (
      /^(?:search: \d+ *|version: 1 +)$/.test(text) ||
      (text.startsWith('ref: ') && this.referenceLine === line - 1)
    );
  }

  /** Whether a line between entries is ldapsearch's. */
  readBetweenEntries(text: string, line: number): boolean {
    const failure = /^result: ([1-9].*)/.exec(text)?.[1];
    if (failure) this.onCutShort(line, `the search ended with ${quote(failure)}`);
    return this.readCookie(text, line) || this.readMessage(text, line) || FIELD.test(text);
  }

  /** Whether a line within an entry is ldapsearch's. `attributes` are those that precede it. */
  readWithinEntry(text: string, line: number, attributes: [description: string, value: unknown][]): boolean {
    // Before each page, `-v` prints "filter:" and "requesting:". Only the second shows that the first was no
    // attribute.
    if (text.startsWith('requesting: ') && attributes.at(-1)?.[0] === 'filter') {
      attributes.pop();
      return true;
    }
    const isFirst = attributes.length === 0;
    // `ufn` is the DN in its user-friendly form, from `-u`.
    return (isFirst && (ENTRY_CONTROL.test(text) || text.startsWith('ufn:'))) || this.readMessage(text, line);
  }

  readComment(text: string, line: number): void {
    if (text.trimEnd() === '# search reference') this.referenceLine = line;
    // With `-L`, the paging cookie is in a comment.
    this.readCookie(text.slice('# '.length), line);
  }

  finish(): void {
    if (this.unfinishedPage) this.onCutShort(this.unfinishedPage, 'the search had more pages');
  }

  private readCookie(text: string, line: number): boolean {
    if (!text.startsWith('pagedresults:')) return false;
    this.unfinishedPage = /cookie=\S/.test(text) ? line : undefined;
    return true;
  }

  private readMessage(text: string, line: number): boolean {
    if (PAGING_PROMPT.test(text)) {
      this.promptLine = line;
      return true;
    }
    // A terminal also shows what was typed at the prompt: a page size, or `before/after` with VLV.
    if (this.promptLine === line - 1 && /^\d+(?:\/|\s*$)/.test(text)) return true;
    if (!ERROR.test(text)) return MESSAGE.test(text);
    this.onCutShort(line, `the search ended with ${quote(text)}`);
    return true;
  }
}

// The pieces that several pages share.
import { h, icon } from './dom.js';

export const CARD =
  'fragment Card on Person { id rdn cn cnValues displayName title ou l photoUrl modifiedAt disabled }';

export const linkTo = (page, key) => `#/${page}/${encodeURIComponent(key)}`;
export const nameOf = ({ displayName, cn, rdn }) => displayName ?? cn ?? rdn;
export const joined = (...texts) => texts.filter(Boolean).join(' · ');
export const counted = (count, one, many) => `${count.toLocaleString()} ${count === 1 ? one : many}`;

/** Leaves out the person themselves: some directories mark the head of a company as their own manager. */
export const othersThan = (person, people) => people?.filter(({ id }) => id !== person.id) ?? [];

const isLatin = (name) => !/(?![\p{Script=Latin}\p{Script=Common}])\p{L}/u.test(name);
/** For someone whose name is in another script, a `cn` in Latin letters, if they have one. */
export const latinNameOf = (person) => (isLatin(nameOf(person)) ? undefined : person.cnValues?.find(isLatin));

function initialsOf(name) {
  const letters = (name.normalize().match(/\p{L}[\p{L}\p{M}'’-]*/gu) ?? []).map(([first]) => first);
  return [letters.shift(), letters.pop()].join('').toUpperCase();
}

export function avatar(person) {
  const name = nameOf(person);
  const circle = h('span', { class: 'avatar', 'aria-hidden': 'true' }, initialsOf(name));
  circle.style.setProperty(
    '--hue',
    [...name].reduce((hue, letter) => (hue * 31 + letter.codePointAt(0)) % 360, 0),
  );
  if (person.photoUrl) {
    const url = new URL(person.photoUrl);
    // A page keeps the image that it has for a URL, so a new photo needs a new one.
    url.searchParams.set('at', person.modifiedAt);
    circle.append(h('img', { alt: '', loading: 'lazy', src: url, onerror: ({ target }) => target.remove() }));
  }
  return circle;
}

export const inactiveTag = ({ disabled }) => disabled && h('span', { class: 'tag' }, 'Inactive');

export function summary(person, detail = person.title) {
  const secondLine = joined(latinNameOf(person), detail);
  return [
    avatar(person),
    h(
      'span',
      { class: 'words' },
      h('strong', { dir: 'auto' }, nameOf(person)),
      secondLine && h('small', {}, secondLine),
    ),
    inactiveTag(person),
  ];
}

export function card(person) {
  const reports = othersThan(person, person.directReports).length;
  const label = reports && counted(reports, 'direct report', 'direct reports');
  return h(
    'a',
    {
      class: 'card',
      href: linkTo('person', person.id),
      title: joined(nameOf(person), latinNameOf(person), person.title, label),
    },
    summary(person),
    reports && h('span', { class: 'count', role: 'img', 'aria-label': label }, icon('group'), reports),
  );
}

export const cards = (people, label) =>
  h(
    'ul',
    { class: 'cards', 'aria-label': label },
    people.map((person) => h('li', {}, card(person))),
  );

const whyLink = (person, group) =>
  h(
    'a',
    {
      class: 'why',
      href: `${linkTo('why', person.id)}?${new URLSearchParams({ group: group.id })}`,
      'aria-label': `Why in ${nameOf(group)}?`,
    },
    'Why?',
  );

/** With a `member`, each group also links to why that person is in it. */
export function chips(groups, member) {
  const chip = (group) =>
    h('a', { href: linkTo('group', group.id), title: group.description ?? '' }, nameOf(group));
  const sorted = groups.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b)));
  return h(
    'ul',
    { class: 'chips' },
    sorted.map((group) => h('li', {}, chip(group), member && whyLink(member, group))),
  );
}

export const heading = (text) => h('h1', { tabindex: -1, dir: 'auto' }, text);

export const panel = (title, ...content) =>
  h('section', { class: 'panel', 'aria-label': title }, h('h2', {}, title), content);

export const quiet = (text) => h('p', { class: 'quiet' }, text);

/** What a page shows when it has nothing else to show. */
export const blank = (symbol, title, ...content) =>
  h('div', { class: 'blank' }, icon(symbol), heading(title), content);

export const notFound = (what) =>
  blank(
    'search',
    `No such ${what}`,
    quiet('The entry may have been removed, or you may not have access to it.'),
    h('a', { class: 'button', href: '#/' }, 'Go to the start page'),
  );

/** `above` is the chain of managers, top first. */
export function orgChart({ above, middle, below }) {
  return h(
    'div',
    { class: 'chart' },
    above.length > 0 &&
      h(
        'ol',
        { 'aria-label': 'Managers' },
        above.map((manager) => h('li', {}, card(manager))),
      ),
    middle,
    below.length > 0 && h('div', { class: 'team' }, cards(below, 'Direct reports')),
  );
}

import { h, icon } from './dom.js';
import { ask } from './gateway.js';
import {
  avatar,
  CARD,
  cards,
  chips,
  counted,
  heading,
  inactiveTag,
  joined,
  latinNameOf,
  linkTo,
  nameOf,
  notFound,
  orgChart,
  othersThan,
  panel,
  quiet,
  summary,
} from './parts.js';

const PROFILE = `fragment Profile on Person {
  ...Card username mailValues telephoneNumberValues mobileValues
  physicalDeliveryOfficeName roomNumber postalAddress
  secretary { ...Card }
  memberOf(nested: true) { id rdn cn description }
  managers { ...Card }
  manager { id directReports { ...Card } }
  directReports { ...Card directReports { id } }
} ${CARD}`;

// The scheme is ours and the rest is escaped, so a value can neither run script nor add a Bcc.
const mailLink = (address) =>
  h('a', { href: `mailto:${encodeURIComponent(address).replace('%40', '@')}` }, address);

function phoneLink(number) {
  // Digits after an "x" or "ext." would be dialled as part of the number.
  return /^\+?[\d ().-]+$/.test(number)
    ? h('a', { href: `tel:${number.replace(/\(0\)|[^\d+]/g, '')}` }, number)
    : number;
}

function details(person) {
  const { secretary, roomNumber } = person;
  const rows = [
    ['mail', 'Email', person.mailValues?.map(mailLink)],
    ['phone', 'Phone', person.telephoneNumberValues?.map(phoneLink)],
    ['mobile', 'Mobile', person.mobileValues?.map(phoneLink)],
    [
      'place',
      'Office',
      [joined(person.physicalDeliveryOfficeName, roomNumber && `Room ${roomNumber}`), person.postalAddress],
    ],
    [
      'group',
      'Assistant',
      [
        secretary &&
          h('a', { href: linkTo('person', secretary.id) }, joined(nameOf(secretary), latinNameOf(secretary))),
      ],
    ],
    ['person', 'Username', [person.username]],
  ].flatMap(([symbol, label, values]) => {
    const given = values?.filter(Boolean) ?? [];
    return given.length === 0
      ? []
      : h(
          'div',
          {},
          h('dt', {}, icon(symbol), label),
          given.map((value) => h('dd', {}, value)),
        );
  });
  return rows.length > 0 && h('dl', {}, rows);
}

function organisation(person) {
  const above = othersThan(person, person.managers).toReversed();
  const below = othersThan(person, person.directReports);
  if (above.length + below.length === 0) return quiet('No manager or reports are listed.');
  const middle = h('div', { class: 'card current', 'aria-current': 'true' }, summary(person));
  return [
    orgChart({ above, middle, below }),
    below.length > 0 &&
      h('p', { class: 'caption' }, counted(below.length, 'direct report', 'direct reports')),
  ];
}

function render({ person }) {
  if (!person?.id) return notFound('person');
  const { manager } = person;
  const hasManager = manager && manager.id !== person.id;
  const peers = hasManager ? othersThan(person, othersThan(manager, manager.directReports)) : [];
  const latinName = latinNameOf(person);
  return h(
    'div',
    { class: 'columns' },
    h(
      'section',
      { class: 'panel profile', 'aria-label': 'Profile' },
      avatar(person),
      heading(nameOf(person)),
      latinName && h('p', { class: 'latin-name' }, latinName),
      inactiveTag(person),
      person.title && h('p', {}, person.title),
      quiet(joined(person.ou, person.l)),
      details(person),
    ),
    h(
      'div',
      { class: 'stack' },
      panel('Organisation', organisation(person)),
      person.memberOf?.length > 0 && panel('Groups', chips(person.memberOf, person)),
      peers.length > 0 && panel('Works with', cards(peers, 'People with the same manager')),
    ),
  );
}

const pageBy = (query) => ({ load: ({ key, signal }) => ask(query + PROFILE, { key }, signal), render });

export const personPage = pageBy('query ($key: ID!) { person: node(id: $key) { ...Profile } }');
/** For links from other systems, which know a username and no id. */
export const userPage = pageBy('query ($key: String!) { person(uid: $key) { ...Profile } }');

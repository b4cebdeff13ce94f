/** Stands for your own service or database. It knows people only by their usernames. */

export interface Ticket {
  readonly id: string;
  readonly title: string;
  owner: string | null;
}

export const tickets: Ticket[] = [
  { id: '1', title: 'The badge reader in Lisbon is dead', owner: 'ada.okafor' },
  { id: '2', title: 'Renew the wildcard certificate', owner: 'ada.okafor' },
  { id: '3', title: 'Order laptops for the new starters', owner: 'mateo.ibanez' },
  { id: '4', title: 'The printer on the second floor jams', owner: null },
];

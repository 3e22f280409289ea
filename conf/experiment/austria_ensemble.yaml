# @package _global_
# Austria's plan if the vaccine, or the contacts, are not as that study assumes. docs/ensembles.md has the results.
defaults: [austria, _self_]

ensemble:
  assumed: {}
  weak_first_dose:
    vaccine: {efficacy: [0.3, 0.8]}
  waning:  # protection lasts for four months on average
    model:
      flows:
        waning: {from: M, to: S, rate: M / 120}
  other_contacts:  # those of Prem et al. (2021)
    contacts: {path: "${data_dir}/contacts_prem2021.csv"}

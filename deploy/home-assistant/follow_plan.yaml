blueprint:
  name: Follow hpd's plan
  description: >-
    Runs and rests a heat pump as hpd plans, leaves it to its thermostat whenever there is no plan
    to follow, and sends the room's temperature to hpd.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    plan:
      name: Plan
      description: The sensor "Plan" of this house's hpd device.
      selector:
        entity:
          filter: { integration: mqtt, domain: sensor, device_class: date }
    heat_pump:
      name: Heat pump
      description: >-
        A thermostat with one target, which is moved; a range will not do. Or a switch that
        blocks the heat pump when it is off, and leaves it to its own thermostat when it is on.
      selector:
        entity:
          filter: { domain: [climate, switch] }
    room:
      name: Room temperature
      description: Without one, the thermostat's own reading is sent.
      default: []
      selector:
        entity:
          filter: { domain: sensor, device_class: temperature }
    run_target:
      name: Target while running
      description: The top of the comfort band. Targets are in Home Assistant's unit.
      default: 24
      selector: &target
        number: { min: 5, max: 95, step: 0.5, mode: box }
    rest_target:
      name: Target while resting
      description: The room gets no colder than this, even if Home Assistant stops.
      default: 16
      selector: *target
    usual_target:
      name: Target without a plan
      default: 20
      selector: *target
    topic_prefix:
      name: Topic prefix
      description: As mqtt.topic_prefix in hpd's config.
      default: hpd
      selector:
        text:

mode: queued
max_exceeded: silent

triggers:
  - trigger: state
    entity_id: !input plan
  - trigger: state
    entity_id: !input heat_pump
    from: [unavailable, unknown]
  - trigger: time_pattern
    minutes: /5
  - trigger: homeassistant
    event: start

actions:
  # When hpd goes away, resting houses take turns to come back, so that they set no new peak.
  - variables:
      plan: !input plan
  - if: >-
      {{ trigger.id == '0' and not has_value(plan) and trigger.from_state is not none
         and trigger.from_state.attributes.get('heat_pump') == 'off' }}
    then:
      - wait_template: "{{ has_value(plan) }}"
        timeout: >-
          {% set last = trigger.from_state.attributes %}
          {% set left = as_timestamp(last.get('next_switch'), 0) - as_timestamp(now()) %}
          {{ [0, [last.get('return_after_seconds', 0), left] | min] | max | int }}

  # Not at the top level, where a queued run would act on the state at the time of its trigger.
  - variables:
      heat_pump: !input heat_pump
      room: !input room
      asked_to_run: !input run_target
      asked_to_rest: !input rest_target
      run_target: "{{ [asked_to_run, state_attr(heat_pump, 'max_temp') or asked_to_run] | min }}"
      rest_target: "{{ [asked_to_rest, state_attr(heat_pump, 'min_temp') or asked_to_rest] | max }}"
      usual_target: !input usual_target
      topic_prefix: !input topic_prefix
      # The sensor is unavailable while hpd or the broker is away. A switch that is five minutes
      # overdue means that the message is stale all the same.
      wanted: >-
        {% set due = as_timestamp(state_attr(plan, 'next_switch'), 0) %}
        {% set is_live = has_value(plan) and as_timestamp(now()) < due + 300 %}
        {{ state_attr(plan, 'heat_pump') if is_live else 'thermostat' }}
      present_target: "{{ state_attr(heat_pump, 'temperature') }}"
      # A thermostat may have rounded it.
      is_hpds: >-
        {{ is_number(present_target) and
           [(present_target - run_target) | abs, (present_target - rest_target) | abs] | min <= 0.5 }}
      # Without a plan only hpd's own targets are undone, so the residents can set theirs.
      target: >-
        {% if wanted == 'on' %} {{ run_target }}
        {% elif wanted == 'off' %} {{ rest_target }}
        {% elif is_hpds %} {{ usual_target }}
        {% else %} {{ present_target }}
        {% endif %}
      position: "{{ 'off' if wanted == 'off' else 'on' }}"
      temperature: "{{ states(room) if room else state_attr(heat_pump, 'current_temperature') }}"

  - choose:
      - conditions: "{{ heat_pump.startswith('climate.') and target != present_target }}"
        sequence:
          - action: climate.set_temperature
            target: { entity_id: !input heat_pump }
            data: { temperature: "{{ target }}" }
            continue_on_error: true
      - conditions: "{{ heat_pump.startswith('switch.') and not is_state(heat_pump, position) }}"
        sequence:
          - action: "switch.turn_{{ position }}"
            target: { entity_id: !input heat_pump }
            continue_on_error: true

  - if: "{{ is_number(temperature) and state_attr(plan, 'house') is not none }}"
    then:
      - action: mqtt.publish
        data:
          topic: "{{ topic_prefix }}/{{ state_attr(plan, 'house') }}/indoor_temp_c"
          payload: "{{ temperature }}"

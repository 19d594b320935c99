blueprint:
  name: Sensor alerts from edge-agent
  description: >-
    Sends the agent's notifications to a phone, with buttons to answer them and with their all-clears.
    It also says when a gateway stops, and when it is back.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    notify_action:
      name: Phone
      description: The action that notifies it, such as notify.mobile_app_my_phone.
      selector:
        text:
    buttons:
      name: Buttons
      description: They need allow_commands = true in the agent's config.
      default: true
      selector:
        boolean:
    offline_for:
      name: Tell me when a gateway has been offline for
      description: A restart takes less than this.
      default:
        minutes: 3
      selector:
        duration:

# A run that waits for a gateway must not hold up the alerts of another.
mode: parallel
max: 1000

variables:
  has_buttons: !input buttons

triggers:
  - id: notification
    trigger: mqtt
    topic: edge-agent/+/notification
    qos: 1
  - id: button
    trigger: event
    event_type: mobile_app_notification_action
  - id: offline
    trigger: mqtt
    topic: edge-agent/+/status
    payload: offline

actions:
  - choose:
      - conditions:
          - condition: trigger
            id: notification
        sequence:
          - variables:
              sent: "{{ trigger.payload_json }}"
          - action: !input notify_action
            data:
              # Android reads these as HTML, so a device's name must not open a tag.
              title: "{{ sent.title | replace('<', '‹') }}"
              message: "{{ sent.message | replace('<', '‹') }}"
              data:
                tag: "edge-agent-{{ sent.tag }}"
                channel: "Sensors: {{ sent.severity }}"
                importance: "{{ 'low' if sent.severity == 'info' else 'high' }}"
                priority: high
                ttl: 0
                push:
                  interruption-level: >-
                    {{ {'critical': 'time-sensitive', 'warning': 'active'}.get(sent.severity, 'passive') }}
                # No name of a gateway or a stream holds a slash.
                actions: >-
                  {% set found = namespace(buttons=[]) %}
                  {% for one in sent.answers if has_buttons %}
                    {% set parts = ['edge-agent', sent.gateway, one.stream, one.command, one.incident_id] %}
                    {% set found.buttons = found.buttons + [{'action': parts | join('/'), 'title': one.label}] %}
                  {% endfor %}
                  {{ found.buttons }}

      - conditions:
          - condition: trigger
            id: button
          - "{{ has_buttons and trigger.event.data.action is match('edge-agent(/[^/+#]+){4}$') }}"
        sequence:
          - variables:
              parts: "{{ trigger.event.data.action.split('/') }}"
          - action: mqtt.publish
            data:
              topic: "edge-agent/{{ parts[1] }}/{{ parts[2] }}/command"
              payload: "{{ parts[3] if parts[3].startswith('mute') else parts[3] ~ ' ' ~ parts[4] }}"
              qos: 1

      - conditions:
          - condition: trigger
            id: offline
        sequence:
          - variables:
              status_topic: "{{ trigger.topic }}"
              subject: "The gateway {{ trigger.topic.split('/')[1] | replace('<', '‹') }}"
              tag: "edge-agent-{{ trigger.topic | md5 }}"
          - wait_for_trigger:
              - trigger: mqtt
                topic: "{{ status_topic }}"
                payload: online
            timeout: !input offline_for
          - condition: "{{ not wait.completed }}"
          - action: !input notify_action
            data:
              title: "{{ subject }} is offline"
              message: Its sensors are not being watched, or its alerts cannot reach you.
              data:
                tag: "{{ tag }}"
                channel: "Sensors: warning"
                importance: high
                priority: high
                ttl: 0
          - wait_for_trigger:
              - trigger: mqtt
                topic: "{{ status_topic }}"
                payload: online
          - action: !input notify_action
            data:
              title: "{{ subject }} is back"
              message: It is watching again.
              data:
                tag: "{{ tag }}"
                channel: "Sensors: info"
                importance: low
                push:
                  interruption-level: passive
